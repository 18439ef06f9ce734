//! A stand-in for a configfs-tsm entry. `outblob` is a pipe, so that the report is made when it is read.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use std::process::Command;

use podseal_tee::{Error, Evidence, Source};

use crate::samples::{Sample, hash, report_data};

fn report(path: &Path) -> Result<Evidence, Error> {
    format!("tsm:{}", path.display()).parse::<Source>().unwrap().report(&hash())
}

/// Asks an entry with these files, whose `generation` is `advance` higher once it has answered.
pub fn ask(sample: &Sample, files: &[(&str, &[u8])], advance: u8) -> Result<Evidence, Error> {
    let folder = tempfile::tempdir().unwrap();
    let defaults: [(&str, &[u8]); 4] =
        [("provider", b"sev_guest\n"), ("generation", b"5\n"), ("privlevel_floor", b"0\n"), ("inblob", b"")];
    for (name, bytes) in defaults.iter().chain(files) {
        fs::write(folder.path().join(name), bytes).unwrap();
    }
    assert!(Command::new("mkfifo").arg(folder.path().join("outblob")).status().unwrap().success());

    let (entry, sample) = (folder.path().to_owned(), sample.clone());
    std::thread::spawn(move || {
        let mut outblob = File::options().write(true).open(entry.join("outblob")).unwrap();
        fs::write(entry.join("generation"), format!("{}\n", 5 + advance)).unwrap();
        if let Ok(level) = fs::read_to_string(entry.join("privlevel")) {
            assert_eq!(level, fs::read_to_string(entry.join("privlevel_floor")).unwrap().trim());
        }
        outblob.write_all(&sample.carrying(&fs::read(entry.join("inblob")).unwrap())).unwrap();
    });
    report(folder.path())
}

pub fn vcek_row(offset: u32, length: u32) -> Vec<u8> {
    let guid = hex::decode("63da758de6644564adc5f4b93be8accd").unwrap();
    [&guid[..], &offset.to_le_bytes(), &length.to_le_bytes()].concat()
}

fn bound(sample: Sample) -> Sample {
    Sample { quote: sample.carrying(report_data().as_bytes()), ..sample }
}

#[test]
fn an_snp_report_comes_with_the_vcek_from_the_table() {
    let vcek = Sample::snp().collateral.unwrap();
    let table = [vec![1; 24], vcek_row(72, vcek.len() as u32), vec![0; 24], vcek, vec![0; 99]].concat();
    assert_eq!(ask(&Sample::snp(), &[("auxblob", &table)], 1).unwrap(), bound(Sample::snp()).evidence());
}

#[test]
fn a_tdx_quote_comes_without_collateral() {
    let evidence = ask(&Sample::tdx(), &[("provider", b"tdx_guest\n")], 1).unwrap();
    assert_eq!(evidence, Sample { collateral: None, ..bound(Sample::tdx()) }.evidence());
}

#[test]
fn a_guest_under_a_paravisor_asks_at_its_own_level() {
    let evidence = ask(&Sample::snp(), &[("privlevel_floor", b"2\n"), ("privlevel", b"")], 2).unwrap();
    assert_eq!(evidence, Sample { collateral: None, ..bound(Sample::snp()) }.evidence());
}

#[test]
fn another_writer_or_a_lost_write_is_noticed() {
    for advance in [0, 2] {
        assert!(matches!(ask(&Sample::snp(), &[], advance), Err(Error::Raced { .. })));
    }
}

#[test]
fn an_unknown_provider_is_refused() {
    let error = ask(&Sample::snp(), &[("provider", b"arm_cca_guest\n")], 1).unwrap_err();
    assert!(error.to_string().contains("`arm_cca_guest` is not supported"), "{error}");
}

#[test]
fn a_folder_that_is_not_configfs_is_unavailable_and_left_clean() {
    let folder = tempfile::tempdir().unwrap();
    for path in [folder.path(), &folder.path().join("absent")] {
        assert!(matches!(report(path), Err(Error::Tsm { .. })));
    }
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
}
