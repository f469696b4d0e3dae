fn main() -> std::process::ExitCode {
    wattwhen::main()
}
