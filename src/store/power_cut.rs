pub fn record(_: super::disk::Step<'_>) {}
