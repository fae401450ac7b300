//! The `ari-server` command.

use std::alloc::System;

use zeroizing_alloc::ZeroAlloc;

/// Wipes whatever is freed: two labels of one wire give Δ away, and libraries' buffers hold keys.
#[global_allocator]
static ALLOCATOR: ZeroAlloc<System> = ZeroAlloc(System);

fn main() -> std::process::ExitCode {
    ari_server::cli::main()
}
