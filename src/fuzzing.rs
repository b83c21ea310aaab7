//! Entry points for the targets in fuzz/. No API: it exists only under the `fuzzing` feature.
