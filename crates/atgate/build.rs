//! Links a release build so that the code of unused features stays out of memory.
//!
//! Linux maps a program's pages in runs of 64 KiB and more. With the functions that every proxy
//! runs strewn among all the others, nearly the whole program would be resident.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

/// Written by `make code-order`. A name that no longer matches costs only memory.
const ORDER: &str = include_str!("code-order.txt");

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=code-order.txt");
    if env::var("PROFILE")? != "release" || env::var("CARGO_CFG_TARGET_OS")? != "linux" {
        return Ok(());
    }
    let folder = PathBuf::from(env::var("OUT_DIR")?);
    let script = folder.join("code-order.ld");
    fs::write(&script, linker_script())?;
    let mut arguments = vec![format!("-T{}", script.display())];
    // The loader reads the whole table of relocations, and this packs it from 800 KB to 10. It
    // needs glibc 2.36, which only running a program can prove.
    let is_native = env::var("HOST")? == env::var("TARGET")?;
    arguments.extend(is_native.then(|| "-Wl,-z,pack-relative-relocs".into()));
    for argument in arguments {
        if works(&argument, &folder, is_native)? {
            println!("cargo::rustc-link-arg-bins={argument}");
        } else {
            println!("cargo::warning=linking without {argument}, so atgate takes more memory");
        }
    }
    Ok(())
}

/// One section before all other code, with each group of the list in one piece.
fn linker_script() -> String {
    let mut script = String::from("SECTIONS { .text.usual : {\n");
    for group in ORDER.split("\n\n") {
        let names = group.lines().filter(|line| !line.starts_with('#'));
        let sections: String = names
            .map(|name| format!("\".text.{name}\" \".text.unlikely.{name}\"\n"))
            .collect();
        if !sections.is_empty() {
            script += &format!("*({sections})\n");
        }
    }
    script + "} } INSERT BEFORE .text;\n"
}

/// Tries a linker argument on an empty program, since mold and gold take no such script.
fn works(argument: &str, folder: &Path, is_native: bool) -> Result<bool, Box<dyn Error>> {
    let (source, program) = (folder.join("empty.rs"), folder.join("empty"));
    fs::write(&source, "fn main() {}")?;
    let flags = env::var("CARGO_ENCODED_RUSTFLAGS")?;
    let linker = env::var("RUSTC_LINKER").ok();
    let built = Command::new(env::var("RUSTC")?)
        .args(["--target", &env::var("TARGET")?, "--cap-lints=allow"])
        .args(flags.split('\x1f').filter(|flag| !flag.is_empty()))
        .args(linker.map(|linker| format!("-Clinker={linker}")))
        .arg(format!("-Clink-arg={argument}"))
        .args([Path::new("-o"), &program, &source])
        .output()?;
    let runs = || (Command::new(&program).output()).is_ok_and(|run| run.status.success());
    Ok(built.status.success() && (!is_native || runs()))
}
