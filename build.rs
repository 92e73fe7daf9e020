//! Compiles our C files, and stops a build that would silently lose a codec's vector code.

use std::path::PathBuf;
use std::process::{self, Command};
use std::{env, fs};

fn main() {
    let jpeg = ["libjpeg.c", "scans.c"].map(|name| format!("src/transcode/codec/jpeg/{name}"));
    let kernels = "src/transcode/ops/resize/kernels.c";
    for file in [&jpeg[0], &jpeg[1], "src/transcode/codec/jpeg/scans.h", kernels] {
        println!("cargo::rerun-if-changed={file}");
    }
    println!("cargo::rerun-if-changed=Cargo.lock");

    let jpeg_includes: Vec<PathBuf> = env::split_paths(&variable("DEP_JPEG_INCLUDE")).collect();
    let jpeg_simd = defines(&jpeg_includes, "jconfig.h", &["WITH_SIMD"]);
    if has_feature("SIMD") && !jpeg_simd {
        demand_simd("mozjpeg-sys");
    }
    if has_feature("AVIF") {
        let build = PathBuf::from(variable("DEP_AOM_INCLUDE")).with_file_name("build");
        // A libaom that was built elsewhere and named in the environment leaves no such file to
        // judge by.
        let ours = build.join("config/aom_config.h").exists();
        let aom_simd = defines(&[build], "config/aom_config.h", &["HAVE_SSE2", "HAVE_NEON"]);
        if ours && has_feature("SIMD") && !aom_simd {
            demand_simd("libaom-sys");
        }
        let verdict = if aom_simd {
            "SIMD built in"
        } else if ours {
            "no SIMD"
        } else {
            "SIMD as in the library given"
        };
        println!("cargo::rustc-env=AOM_SIMD={verdict}");
    }
    export_versions(&["png", "gif", "tiff", "rav1d", "heic-rs", "jxl", "resvg"]);

    cc::Build::new().files(jpeg).includes(jpeg_includes).compile("rendition_jpeg");
    cc::Build::new().file(kernels).opt_level(3).compile("rendition_resize");
}

/// Judges by the header that a codec's own build wrote, so a cached build is judged as it really
/// is.
fn defines(folders: &[PathBuf], header: &str, names: &[&str]) -> bool {
    let text: String =
        folders.iter().filter_map(|folder| fs::read_to_string(folder.join(header)).ok()).collect();
    names.iter().any(|name| text.contains(&format!("#define {name} 1")))
}

fn demand_simd(package: &str) {
    let arch = variable("CARGO_CFG_TARGET_ARCH");
    let has_nasm = Command::new("nasm").arg("-v").output().is_ok();
    let profile = if variable("PROFILE") == "release" { " --release" } else { "" };
    let again = format!("run `cargo clean{profile} -p {package}` and build again");
    let remedy = match arch.as_str() {
        "x86" | "x86_64" if has_nasm => format!("It was built before nasm was installed: {again}."),
        "x86" | "x86_64" => {
            format!(
                "Install nasm (`apt install nasm`, `dnf install nasm` or `brew install nasm`), then {again}."
            )
        }
        "aarch64" => format!("Its NEON code needs GCC or Clang: set CC to one, then {again}."),
        // The codecs have nothing to lose on other processors.
        _ => return,
    };
    eprintln!(
        "error: {package} was built without its vector code, and would be several times slower."
    );
    eprintln!("{remedy}");
    eprintln!("To do without it, and without AVIF, build with `--no-default-features`.");
    process::exit(1);
}

/// For `rendition --version`.
fn export_versions(packages: &[&str]) {
    let lock = fs::read_to_string("Cargo.lock").unwrap_or_default();
    for package in packages {
        let mut after_name =
            lock.lines().skip_while(|line| *line != format!("name = \"{package}\"")).skip(1);
        let version =
            after_name.next().and_then(|line| line.split('"').nth(1)).unwrap_or("unknown");
        println!("cargo::rustc-env={}_VERSION={version}", package.to_uppercase().replace('-', "_"));
    }
}

fn has_feature(name: &str) -> bool {
    env::var_os(format!("CARGO_FEATURE_{name}")).is_some()
}

fn variable(name: &str) -> String {
    env::var(name).unwrap_or_else(|_| panic!("cargo sets {name}"))
}
