//! Reports from Linux's configfs-tsm.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::SystemTime;

use super::Report;
use crate::error::printable;
use crate::evidence::MAX_QUOTE;
use crate::{Error, Platform};

/// `63da758d-e664-4564-adc5-f4b93be8accd`, the VCEK's GUID in the SNP certificate table.
const VCEK: [u8; 16] = 0x63da758d_e664_4564_adc5_f4b93be8accd_u128.to_be_bytes();

pub(super) fn report(path: &Path, data: &str) -> Result<Report, Error> {
    let entry = Entry::open(path)?;
    let platform = match entry.text("provider")?.as_str() {
        "sev_guest" => Platform::AmdSevSnp,
        "tdx_guest" => Platform::IntelTdx,
        other => {
            return Err(Error::Unusable(format!("the provider `{}` is not supported", printable(other))));
        }
    };
    let snp = platform == Platform::AmdSevSnp;

    let before = entry.number("generation")?;
    let mut writes = 1;
    // Under a paravisor the guest may not ask at level 0, which is the default.
    if snp && let floor @ 1.. = entry.number("privlevel_floor")? {
        entry.write("privlevel", &floor.to_string())?;
        writes += 1;
    }
    entry.write("inblob", data)?;
    let quote = entry.read("outblob")?;
    let table = if snp && entry.path.join("auxblob").exists() { entry.read("auxblob")? } else { Vec::new() };
    if entry.number("generation")?.checked_sub(before) != Some(writes) {
        return Err(Error::Raced { path: entry.path.clone() });
    }
    Ok(Report { platform, quote, vcek: vcek(&table).map(Into::into) })
}

/// The table's rows are a GUID, an offset and a length; a row of zeros ends it.
fn vcek(table: &[u8]) -> Option<&[u8]> {
    let mut rows = table.as_chunks::<24>().0.iter().take_while(|row| **row != [0; 24]);
    let (offset, length) = rows.find_map(|row| row.strip_prefix(&VCEK))?.split_at_checked(4)?;
    let number = |bytes: &[u8]| usize::try_from(u32::from_le_bytes(bytes.try_into().ok()?)).ok();
    table.get(number(offset)?..)?.get(..number(length)?)
}

/// A folder in which the kernel takes one request at a time.
struct Entry {
    path: PathBuf,
    /// Whether it was made for this request, and so is removed after it.
    temporary: bool,
}

impl Entry {
    fn open(path: &Path) -> Result<Self, Error> {
        static MADE: AtomicU64 = AtomicU64::new(0);

        if path.join("inblob").exists() {
            return Ok(Self { path: path.into(), temporary: false });
        }
        // Containers share configfs and may have the same process id, so the name has the time too.
        let time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos();
        let count = MADE.fetch_add(1, Ordering::Relaxed);
        let entry = path.join(format!("podseal-{}-{time}-{count}", std::process::id()));
        fs::create_dir(&entry).map_err(|source| Error::Tsm { path: path.into(), source })?;
        Ok(Self { path: entry, temporary: true })
    }

    fn read(&self, name: &str) -> Result<Vec<u8>, Error> {
        self.with(name, |path| {
            let mut bytes = Vec::new();
            File::open(path)?.take(MAX_QUOTE as u64 + 1).read_to_end(&mut bytes)?;
            if bytes.len() > MAX_QUOTE { Err(io::ErrorKind::FileTooLarge.into()) } else { Ok(bytes) }
        })
    }

    fn text(&self, name: &str) -> Result<String, Error> {
        Ok(String::from_utf8_lossy(&self.read(name)?).trim().into())
    }

    fn number(&self, name: &str) -> Result<u64, Error> {
        let text = self.text(name)?;
        self.with(name, |_| text.parse().map_err(io::Error::other))
    }

    /// The kernel takes the value when the file is closed.
    fn write(&self, name: &str, value: &str) -> Result<(), Error> {
        self.with(name, |path| File::options().write(true).open(path)?.write_all(value.as_bytes()))
    }

    fn with<T>(&self, name: &str, action: impl FnOnce(&Path) -> io::Result<T>) -> Result<T, Error> {
        let path = self.path.join(name);
        action(&path).map_err(|source| Error::Tsm { path, source })
    }
}

impl Drop for Entry {
    fn drop(&mut self) {
        if self.temporary {
            // An entry left behind holds nothing secret, and is no reason to discard the report.
            let _ = fs::remove_dir(&self.path);
        }
    }
}
