fn main() -> std::process::ExitCode {
    hvac2mqtt::main()
}
