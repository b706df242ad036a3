//! libFuzzer's way in. `PLAIT_FUZZ` names the target. If `PLAIT_FUZZ_FOLDER` is set, the seeds are
//! written to `corpus` in it, and `last` always has the inputs of the present run.

#![no_main]

use std::cell::RefCell;
use std::path::PathBuf;
use std::sync::LazyLock;
use std::{env, fs};

use plait_fuzz::{Run, Target};

const INPUTS_OF_A_RUN: usize = 256;

static TARGET: LazyLock<Target> = LazyLock::new(|| {
    let wanted = env::var("PLAIT_FUZZ").unwrap_or_default();
    let found = Target::ALL.into_iter().find(|(name, _)| *name == wanted);
    found.unwrap_or_else(|| panic!("PLAIT_FUZZ is none of {:?}", Target::ALL.map(|it| it.0))).1
});

static FOLDER: LazyLock<Option<PathBuf>> =
    LazyLock::new(|| env::var_os("PLAIT_FUZZ_FOLDER").map(PathBuf::from));

thread_local! {
    static RUN: RefCell<Run> = RefCell::new(Run::new(*TARGET));
}

fn write_seeds() {
    let Some(folder) = &*FOLDER else { return };
    for (number, seed) in TARGET.seeds().iter().enumerate() {
        fs::write(folder.join(format!("corpus/seed-{number}")), seed).unwrap();
    }
}

fn feed(run: &mut Run, input: &[u8]) {
    if run.inputs() == INPUTS_OF_A_RUN {
        *run = Run::new(*TARGET);
    }
    if let Some(last) = FOLDER.as_ref().map(|it| it.join("last")) {
        if run.inputs() == 0 {
            fs::remove_dir_all(&last).ok();
            fs::create_dir(&last).unwrap();
        }
        fs::write(last.join(format!("{:03}", run.inputs())), input).unwrap();
    }
    run.feed(input);
}

libfuzzer_sys::fuzz_target!(init: write_seeds(), |input: &[u8]| {
    RUN.with_borrow_mut(|run| feed(run, input));
});
