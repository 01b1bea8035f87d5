//! The fuzzer's checks pass on its seeds, which are models that run.

use std::fs;
use std::path::Path;

#[path = "../../../../tests/fuzz/checks/cdpp.rs"]
mod checks;

#[test]
fn every_seed_runs() {
    let seeds = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/fuzz/seeds");
    for (target, check) in [("cdpp_model", checks::model as fn(&[u8]) -> bool), ("cdpp_rules", checks::rules)] {
        for seed in fs::read_dir(seeds.join(target)).unwrap().map(|entry| entry.unwrap().path()) {
            assert!(check(&fs::read(&seed).unwrap()), "{}", seed.display());
        }
    }
}
