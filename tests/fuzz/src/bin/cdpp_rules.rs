#![no_main]

#[allow(dead_code)]
#[path = "../../../../adapters/cdpp/tests/cdpp/lockstep.rs"]
mod lockstep;

#[allow(dead_code)]
#[path = "../../checks/cdpp.rs"]
mod checks;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    checks::rules(input);
});
