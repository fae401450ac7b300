//! The `ari-server` command.

fn main() -> std::process::ExitCode {
    ari_server::cli::main()
}
