//! The fuzzer's checks pass on its seeds, which are all well formed.

use std::{fs, path::Path};

#[path = "../../../tests/fuzz/checks/literals.rs"]
mod literals;
#[path = "../../../tests/fuzz/checks/mime.rs"]
mod mime;
#[path = "../../../tests/fuzz/checks/xml.rs"]
mod xml;

#[test]
fn every_seed_is_read() {
    let seeds = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/fuzz/seeds");
    for (target, check) in
        [("literals", literals::check as fn(&[u8]) -> bool), ("mime", mime::check), ("xml", xml::check)]
    {
        for seed in fs::read_dir(seeds.join(target)).unwrap().map(|entry| entry.unwrap().path()) {
            assert!(check(&fs::read(&seed).unwrap()), "{}", seed.display());
        }
    }
}
