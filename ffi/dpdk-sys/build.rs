//! Finds the system's DPDK, compiles the shim and generates the bindings.
//!
//! The build script of a crate that depends on this one finds the release in `DEP_DPDK_VERSION`.

use std::env;
use std::error::Error;
use std::path::PathBuf;
use std::process::{Command, ExitCode};

const LIBRARIES: [&str; 4] = ["rte_ethdev", "rte_mbuf", "rte_mempool", "rte_eal"];

const FUNCTIONS: [&str; 9] = [
    "shim_.*",
    "rte_(version|dev_probe|thread_register|thread_unregister)",
    "rte_eal_(init|get_runtime_dir)",
    "rte_mempool_(avail_count|in_use_count)",
    "rte_pktmbuf_pool_create",
    "rte_eth_dev_(info_get|socket_id|configure|set_mtu|start|stop|close|set_link_(up|down))",
    "rte_eth_dev_callback_(register|unregister)",
    "rte_eth_(rx|tx)_queue_setup",
    "rte_eth_(macaddr_get|stats_get|promiscuous_enable|allmulticast_enable)",
];

fn main() -> ExitCode {
    match build() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            println!("cargo::error={error}");
            ExitCode::FAILURE
        }
    }
}

fn build() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=shim");
    println!("cargo::rerun-if-env-changed=PKG_CONFIG_PATH");
    pkg_config("--atleast-version=22.11")?;
    println!("cargo::metadata=version={}", pkg_config("--modversion")?.concat());

    // These carry DPDK's baseline -march, which its inline functions need.
    let flags = pkg_config("--cflags")?;
    let mut shim = cc::Build::new();
    for flag in &flags {
        shim.flag(flag);
    }
    shim.define("_GNU_SOURCE", None).opt_level(3).warnings(false);
    shim.files(["shim/shim.c", "shim/interpose.c"]).try_compile("dpdk_shim")?;

    for folder in pkg_config("--libs-only-L")? {
        println!("cargo::rustc-link-search=native={}", folder.trim_start_matches("-L"));
    }
    for library in LIBRARIES {
        println!("cargo::rustc-link-lib=dylib={library}");
    }
    generate_bindings(&flags)
}

fn generate_bindings(flags: &[String]) -> Result<(), Box<dyn Error>> {
    bindgen::builder()
        .header("shim/shim.h")
        .clang_args(flags)
        .allowlist_function(FUNCTIONS.join("|"))
        .allowlist_var("SHIM_.*|RTE_(EAL_PMD_PATH|PKTMBUF_HEADROOM|VER_YEAR|MAX_ETHPORTS)")
        .allowlist_var("RTE_LOG_(ERR|WARNING)")
        .opaque_type("rte_(mbuf|mempool|device)")
        .prepend_enum_name(false)
        .derive_default(true)
        .generate_comments(false)
        .layout_tests(false)
        .parse_callbacks(Box::new(bindgen::CargoCallbacks::new()))
        .generate()?
        .write_to_file(PathBuf::from(env::var("OUT_DIR")?).join("bindings.rs"))?;
    Ok(())
}

fn pkg_config(query: &str) -> Result<Vec<String>, Box<dyn Error>> {
    match Command::new("pkg-config").args([query, "libdpdk"]).output() {
        Ok(output) if output.status.success() => {
            Ok(String::from_utf8(output.stdout)?.split_whitespace().map(Into::into).collect())
        }
        _ => Err("pkg-config finds no DPDK 22.11 or later. On Debian or Ubuntu, run: \
                  apt-get install libdpdk-dev pkg-config libclang-dev"
            .into()),
    }
}
