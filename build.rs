//! Rebuilds the binary when an embedded folder gains or loses a file.

fn main() {
    println!("cargo::rerun-if-changed=migrations");
    println!("cargo::rerun-if-changed=templates");
    println!("cargo::rerun-if-changed=src/ops/console/pages");
}
