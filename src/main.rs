fn main() -> std::process::ExitCode {
    sealspool::main()
}
