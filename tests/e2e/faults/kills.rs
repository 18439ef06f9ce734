use std::thread::{scope, sleep};
use std::time::Duration;

use super::{Dice, Pod, short_or_long};
use crate::sidecar::{Sidecar, eventually};

const CLIENTS: usize = 16;

#[test]
#[ignore = "run by .ci/faults"]
fn kills_under_load_and_during_start_up_lose_nothing() {
    let (pod, mut dice, kills) = (Pod::new(), Dice::new(), short_or_long(15, 200));
    let mut pause = || sleep(Duration::from_micros(dice.roll(0..short_or_long(300_000, 60_000))));
    let acknowledged = || pod.acknowledged.lock().unwrap().len();
    for kill in 0..kills {
        if kill % 4 == 0 {
            let _starting = Sidecar::spawn(&mut pod.serve(""));
            pause();
        }
        let (sidecar, before) = (pod.sidecar(""), acknowledged());
        let address = sidecar.address.clone();
        scope(|clients| {
            for _ in 0..CLIENTS {
                clients.spawn(|| {
                    while let Ok(answer) = pod.call(&address, "answers") {
                        assert_eq!(answer.status, 200, "{answer:?}");
                    }
                });
            }
            eventually(|| (acknowledged() > before).then_some(()));
            pause();
            drop(sidecar);
        });
    }
    let records = pod.assert_sound();
    assert!(records.iter().filter(|record| record.kind() == Some("key_binding")).count() >= kills);
    println!(
        "{kills} kills under load: {} records, of which {} were acknowledged",
        records.len(),
        acknowledged()
    );
}
