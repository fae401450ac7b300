//! Unoptimised code keeps many copies of a connection on its stack, and WASM's is only 1 MiB.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if std::env::var("CARGO_CFG_TARGET_ARCH").is_ok_and(|arch| arch == "wasm32") {
        println!("cargo::rustc-link-arg-tests=-zstack-size={}", 16 << 20);
    }
}
