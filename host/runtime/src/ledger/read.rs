//! Reading records.

use podseal_record::{Body, Hash, Record, Timestamp, Verdict};

use super::sql::{Cell, Row, end_of};
use super::writer::{PREFIX_BYTES, label_key};
use super::{Ledger, Note, sqlite};
use crate::Error;

const PAGE: usize = 256;

/// Which records to read. The default is all of them, oldest first.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Query {
    /// Only those with a greater sequence.
    pub after: Option<u64>,
    /// Only those with a smaller sequence.
    pub before: Option<u64>,
    /// Only those sealed at this time or later.
    pub since: Option<Timestamp>,
    /// Only those sealed before this time.
    pub until: Option<Timestamp>,
    /// Only decisions with this outcome.
    pub outcome: Option<Verdict>,
    /// Only decisions on this principal: an entity, or a `User`'s id.
    pub principal: Option<String>,
    /// Only bodies of this kind, or with `erased`, records that have none.
    pub kind: Option<String>,
    /// Only decisions with this label and value. Labels are indexed if their name ends in `_id`, and
    /// no other is found.
    pub label: Option<(String, String)>,
    /// Start from the newest.
    pub newest_first: bool,
}

/// The cause of an [`Error::Ledger`] when the database did answer, but not with a record.
#[derive(Debug, thiserror::Error)]
#[error("record {sequence} is damaged: {damage}")]
pub struct Damaged {
    sequence: u64,
    damage: String,
}

impl Ledger {
    /// The last record.
    pub fn head(&self) -> Result<Option<Record>, Error> {
        Ok(self.page(&Query { newest_first: true, ..Query::default() }, 1)?.pop())
    }

    /// The record with this sequence.
    pub fn at(&self, sequence: u64) -> Result<Option<Record>, Error> {
        self.query(
            "SELECT sequence, record FROM records WHERE {chain} AND sequence = $1",
            vec![sequence.into()],
        )?
        .first()
        .map(record)
        .transpose()
    }

    /// The record with this `ar_hash`.
    pub fn get(&self, ar_hash: &Hash) -> Result<Option<Record>, Error> {
        self.find(ar_hash.as_bytes())
    }

    /// The record whose `ar_hash` starts with `prefix`, if exactly one does.
    #[doc(hidden)]
    pub fn find(&self, prefix: &[u8]) -> Result<Option<Record>, Error> {
        self.find_where("{chain}", prefix)
    }

    /// The record with this `ar_hash` in any chain of the database, and that chain.
    #[doc(hidden)]
    pub fn locate(&self, ar_hash: &Hash) -> Result<Option<(Record, Self)>, Error> {
        let Some(record) = self.find_where("true", ar_hash.as_bytes())? else { return Ok(None) };
        Ok(self.database.chain(Some(&record.attester))?.map(|ledger| (record, ledger)))
    }

    /// The key binding that covers the record with this sequence.
    pub fn binding_at(&self, sequence: u64) -> Result<Option<Record>, Error> {
        let (kind, before) = (Some(Body::KEY_BINDING.into()), sequence.checked_add(1));
        Ok(self.page(&Query { kind, before, newest_first: true, ..Query::default() }, 1)?.pop())
    }

    /// The first `limit` records that match.
    pub fn page(&self, query: &Query, limit: usize) -> Result<Vec<Record>, Error> {
        let principal = query.principal.as_deref().map(|name| match name.contains("::\"") {
            true => name.to_owned(),
            false => format!("User::\"{}\"", cedar_policy::EntityId::new(name).escaped()),
        });
        // Repeating the index's condition is what lets the database use it.
        let by_kind = if query.kind.as_deref() == Some(Body::DECISION) {
            "kind = $"
        } else {
            "kind = $ AND kind != 'decision'"
        };
        let filters: [(_, Cell); 8] = [
            ("sequence > $", query.after.into()),
            ("sequence < $", query.before.into()),
            ("time >= $", query.since.map(Timestamp::millis).into()),
            ("time < $", query.until.map(Timestamp::millis).into()),
            ("outcome = $", query.outcome.map(|outcome| outcome.to_string()).into()),
            ("principal = $", principal.into()),
            (
                "sequence IN (SELECT sequence FROM labels WHERE {chain} AND label = $)",
                query.label.as_ref().map(label_key).into(),
            ),
            (by_kind, query.kind.clone().into()),
        ];
        let used = filters.into_iter().filter(|(_, value)| *value != Cell::Null).zip(1..);
        let (conditions, mut values): (String, Vec<_>) = used
            .map(|((condition, value), number)| {
                (format!(" AND {}", condition.replace('$', &format!("${number}"))), value)
            })
            .unzip();
        // No column holds a NUL, and PostgreSQL would take one as an error.
        if values.iter().any(|value| matches!(value, Cell::Text(text) if text.contains('\0'))) {
            return Ok(Vec::new());
        }
        values.push((limit as u64).into());
        let order = if query.newest_first { "DESC" } else { "ASC" };
        let sql = format!(
            "SELECT sequence, record FROM records WHERE {{chain}}{conditions} ORDER BY sequence {order} LIMIT ${}",
            values.len()
        );
        self.query(&sql, values)?.iter().map(record).collect()
    }

    /// Every record that matches, read a page at a time. Records added after the call are left out.
    pub fn records(
        &self,
        mut query: Query,
    ) -> Result<impl Iterator<Item = Result<Record, Error>> + use<>, Error> {
        let end = self.size()?;
        query.before = Some(query.before.map_or(end, |before| before.min(end)));
        let (ledger, mut next) = (self.clone(), Some(query));
        let pages = std::iter::from_fn(move || {
            let mut query = next.take()?;
            let page = ledger.page(&query, PAGE);
            if let Some(last) = page.as_ref().ok().and_then(|records| records.get(PAGE - 1)) {
                *if query.newest_first { &mut query.before } else { &mut query.after } = Some(last.sequence);
                next = Some(query);
            }
            Some(page.map_or_else(|error| vec![Err(error)], |records| records.into_iter().map(Ok).collect()))
        });
        Ok(pages.flatten())
    }

    /// How many records the chain has.
    pub fn size(&self) -> Result<u64, Error> {
        let last = self
            .query("SELECT sequence FROM records WHERE {chain} ORDER BY sequence DESC LIMIT 1", Vec::new())?;
        last.first().map_or(Ok(0), |row| Ok(row.integer(0)? + 1))
    }

    pub(crate) fn artifact(&self, id: &str) -> Result<Option<Vec<u8>>, Error> {
        self.query("SELECT bytes FROM artifacts WHERE id = $1", vec![id.into()])?
            .pop()
            .map(|row| row.into_bytes(0))
            .transpose()
    }

    /// The unexpired notes whose key starts with `prefix`, oldest first, each with its record.
    pub(crate) fn notes(&self, prefix: &str, limit: usize) -> Result<Vec<(Note, Record)>, Error> {
        // The plus signs keep SQLite on the index of keys.
        let sql = "SELECT key, value, expires, sequence FROM notes WHERE {chain} AND key >= $1 AND key < $2 AND +expires > $3 ORDER BY +sequence LIMIT $4";
        let rows = self.query(
            sql,
            vec![prefix.into(), end_of(prefix).into(), crate::now().millis().into(), (limit as u64).into()],
        )?;
        let read = |row: &Row| {
            let note = Note {
                key: row.text(0)?.into(),
                value: row.text(1)?.into(),
                expires: Timestamp::from_millis(row.integer(2)?),
            };
            Ok((note, self.at(row.integer(3)?)?.ok_or_else(|| Error::ledger("a note's record is missing"))?))
        };
        rows.iter().map(read).collect()
    }

    pub(crate) fn note(&self, key: &str) -> Result<Option<(Note, Record)>, Error> {
        Ok(self.notes(key, 1)?.pop())
    }

    fn find_where(&self, condition: &str, prefix: &[u8]) -> Result<Option<Record>, Error> {
        let low = prefix.get(..PREFIX_BYTES).unwrap_or(prefix);
        let condition = if self.database.server.is_some() { condition } else { sqlite::IN_ANY_SPAN };
        let sql = format!(
            "SELECT sequence, record FROM records WHERE {condition} AND hash_prefix BETWEEN $1 AND $2 LIMIT 64"
        );
        let rows = self.query(&sql, vec![low.into(), Cell::Bytes([low, &[0xff; PREFIX_BYTES]].concat())])?;
        let mut found = rows.iter().map(record).collect::<Result<Vec<_>, _>>()?;
        found.retain(|record| record.ar_hash.as_bytes().starts_with(prefix));
        Ok(<[Record; 1]>::try_from(found).ok().map(|[record]| record))
    }
}

/// From the columns `sequence, record`.
pub fn record(row: &Row) -> Result<Record, Error> {
    let sequence = row.integer(0)?;
    let damage = match Record::from_json(row.text(1)?.as_bytes()) {
        Ok(record) if record.sequence == sequence => return Ok(record),
        Ok(record) => format!("it calls itself record {}", record.sequence),
        Err(error) => error.message,
    };
    Err(Error::ledger(Damaged { sequence, damage }))
}
