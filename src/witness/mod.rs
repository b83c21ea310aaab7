pub mod client {
    pub struct Witnesses;
    impl Witnesses {
        pub fn start(_: &crate::config::Config, _: &crate::store::Log) -> Self {
            Self
        }
        pub async fn stop(self) {}
    }
}
