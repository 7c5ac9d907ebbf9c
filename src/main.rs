fn main() -> std::process::ExitCode {
    rightsd::main()
}
