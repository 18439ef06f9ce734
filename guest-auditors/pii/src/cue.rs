//! What the words before a value, or the name of its JSON member, say that it is.

use crate::Kind;
use crate::text::{Lower, Text};

/// Bounds on the look back, which keep the scan linear.
const REACH_BYTES: usize = 72;
const REACH_WORDS: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cue {
    Of(Kind),
    /// A verb such as `call`, or a bare `card`: it points to a kind, but has other uses.
    Hint(Kind),
    Version,
    /// An order number, a quantity, a timestamp or the like.
    Impersonal,
}

/// The nearest cue.
#[derive(Clone, Copy, Debug, Default)]
pub struct Context {
    pub cue: Option<Cue>,
    /// Only words such as `number` and `is` stand between the cue and the value.
    pub direct: bool,
}

/// The words before an offset, nearest first. `snake_case` and `camelCase` names are split.
pub struct WordsBefore<'a> {
    rest: &'a [u8],
}

impl Context {
    pub fn before(text: Text<'_>, start: usize) -> Self {
        let inline = Self::read(WordsBefore::new(text, start));
        match text.field {
            Some(field) if inline.cue.is_none() && start <= REACH_BYTES => {
                let named = Self::read(WordsBefore::of(field));
                Self { direct: named.direct && inline.direct, ..named }
            }
            _ => inline,
        }
    }

    /// The value is labelled as `kind`.
    pub fn labels(self, kind: Kind) -> bool {
        self.direct && self.cue == Some(Cue::Of(kind))
    }

    /// `kind` is the last thing spoken of.
    pub fn suggests(self, kind: Kind) -> bool {
        self.cue == Some(Cue::Of(kind)) || self.cue == Some(Cue::Hint(kind))
    }

    /// The value is labelled as something that is no personal data.
    pub fn is_impersonal(self) -> bool {
        self.direct && matches!(self.cue, Some(Cue::Impersonal | Cue::Version))
    }

    fn read(words: WordsBefore<'_>) -> Self {
        let mut words = words.take(REACH_WORDS).peekable();
        let mut direct = true;
        let mut numbered = false;
        while let Some(word) = words.next() {
            let word = word.as_str();
            let previous = words.peek().map_or("", Lower::as_str);
            match pair(previous, word).or_else(|| single(word)) {
                Some(Cue::Hint(kind)) if numbered => return Self { cue: Some(Cue::Of(kind)), direct },
                Some(cue) => return Self { cue: Some(cue), direct },
                None => direct &= is_filler(word),
            }
            numbered = matches!(word, "number" | "no" | "num" | "nr");
        }
        Self { cue: None, direct }
    }
}

impl<'a> WordsBefore<'a> {
    pub fn new(text: Text<'a>, start: usize) -> Self {
        Self { rest: text.bytes(start.saturating_sub(REACH_BYTES)..start) }
    }

    pub fn of(field: &'a str) -> Self {
        Self::new(Text { body: field, field: None }, field.len())
    }
}

impl Iterator for WordsBefore<'_> {
    type Item = Lower;

    fn next(&mut self) -> Option<Lower> {
        // The bytes E2 80 xx are quotes and dashes, and EF BC xx is full-width punctuation.
        let mut rest = self.rest;
        loop {
            rest = match rest {
                [before @ .., 0xE2, 0x80, _] | [before @ .., 0xEF, 0xBC, _] => before,
                [before @ .., 0xC2, _] => before,
                [.., last] if last.is_ascii_alphabetic() || !last.is_ascii() => break,
                [before @ .., _] => before,
                [] => return None,
            };
        }
        let mut before = rest;
        loop {
            before = match before {
                [.., 0xE2, 0x80, _] | [.., 0xEF, 0xBC, _] | [.., 0xC2, _] => break,
                [.., b'\\', b'n' | b'r' | b't'] if before.len() < rest.len() => break,
                [head @ .., last] if last.is_ascii_alphabetic() || !last.is_ascii() => {
                    if last.is_ascii_uppercase() && head.last().is_some_and(u8::is_ascii_lowercase) {
                        before = head;
                        break;
                    }
                    head
                }
                _ => break,
            };
        }
        self.rest = before;
        rest.get(before.len()..).map(Lower::new)
    }
}

fn pair(first: &str, second: &str) -> Option<Cue> {
    let kind = match (first, second) {
        ("social", "security") | ("soc", "sec") | ("sécurité", "sociale") | ("seguro", "social") => {
            Kind::Ssn
        }
        ("credit" | "debit" | "payment" | "bank", "card") | ("american", "express") => Kind::CreditCard,
        ("carte", "bancaire") => Kind::CreditCard,
        ("national" | "citizen" | "personal" | "government", "id" | "identity" | "identification")
        | ("national" | "social", "insurance")
        | ("ni" | "identity", "number") => Kind::NationalId,
        (
            "tax" | "taxpayer" | "vat" | "steuer",
            "id" | "number" | "no" | "identification" | "file" | "reference",
        )
        | ("employer", "identification")
        | ("codice", "fiscale")
        | ("ust", "id")
        | ("id", "nr") => Kind::TaxId,
        ("driver" | "drivers" | "driving" | "s", "license" | "licence") => Kind::DriverLicense,
        ("id" | "identity" | "identification" | "insurance" | "health", "card") | ("medical", "record") => {
            Kind::IdCard
        }
        ("passport", "id") => Kind::Passport,
        ("license" | "licence", "id") => return None,
        ("caller", "id") | ("my" | "her" | "his" | "your" | "home" | "work" | "office", "number") => {
            return Some(Cue::Hint(Kind::Phone));
        }
        _ => return None,
    };
    Some(Cue::Of(kind))
}

fn single(word: &str) -> Option<Cue> {
    Some(match word {
        "phone" | "phones" | "telephone" | "tel" | "mobile" | "cellphone" | "fax" | "whatsapp"
        | "landline" | "hotline" | "helpline" | "msisdn" | "phonenumber" | "telefon" | "telefonnummer"
        | "rufnummer" | "handynummer" | "mobil" | "téléphone" | "tél" | "teléfono" | "telefono"
        | "telefone" | "telefoon" | "telefoonnummer" | "móvil" | "celular" | "cellulare" | "телефон"
        | "тел" | "电话" | "手机" | "手机号" | "電話" | "電話番号" | "전화번호" => {
            Cue::Of(Kind::Phone)
        }
        "call" | "called" | "calling" | "dial" | "ring" | "text" | "sms" | "reach" | "reached"
        | "contact" | "contacted" | "cell" | "ph" | "mob" | "handy" | "portable" | "appelez" | "llame"
        | "llamar" | "callback" | "voicemail" => Cue::Hint(Kind::Phone),
        "visa" | "mastercard" | "amex" | "maestro" | "jcb" | "diners" | "unionpay" | "creditcard"
        | "cardnumber" | "ccn" | "kreditkarte" | "kartennummer" => Cue::Of(Kind::CreditCard),
        "card" | "cards" | "cc" | "pan" | "carte" | "tarjeta" | "carta" | "cartão" | "karte" => {
            Cue::Hint(Kind::CreditCard)
        }
        "iban" => Cue::Of(Kind::Iban),
        "ssn" | "ssns" | "ss" | "sozialversicherungsnummer" => Cue::Of(Kind::Ssn),
        "ip" | "ipv" | "host" | "server" | "addr" | "inet" | "dns" | "gateway" => Cue::Of(Kind::IpAddress),
        "dob" | "birth" | "birthdate" | "birthday" | "dateofbirth" | "geburtsdatum" | "naissance"
        | "nacimiento" | "nascita" | "nascimento" | "geboortedatum" => Cue::Of(Kind::Date),
        "born" | "geboren" | "né" | "née" | "nacido" | "nacida" => Cue::Hint(Kind::Date),
        "nino" | "nhs" | "aadhaar" | "aadhar" | "dni" | "nie" | "pesel" | "bsn" | "nric" | "curp" | "cpf"
        | "personnummer" | "insee" | "hkid" | "身份证" | "身份证号" => Cue::Of(Kind::NationalId),
        "passport" | "reisepass" | "passnummer" | "passeport" | "pasaporte" | "passaporto" | "passaporte"
        | "paspoort" => Cue::Of(Kind::Passport),
        "tin" | "itin" | "ein" | "utr" | "tfn" | "nif" | "vatin" | "taxid" | "idnr" | "steuernummer" => {
            Cue::Of(Kind::TaxId)
        }
        "dl" | "dln" | "führerschein" | "conduire" | "conducir" | "rijbewijs" => {
            Cue::Of(Kind::DriverLicense)
        }
        "mrn" | "personalausweis" | "ausweisnummer" => Cue::Of(Kind::IdCard),
        "version" | "versions" | "ver" | "v" | "release" | "build" | "firmware" | "section" | "clause"
        | "chapter" | "paragraph" | "oid" | "rev" | "revision" | "kernel" => Cue::Version,
        "id" | "ids" | "uid" | "order" | "invoice" | "tracking" | "serial" | "sku" | "isbn" | "issn"
        | "ean" | "upc" | "gtin" | "imei" | "ref" | "reference" | "ticket" | "part" | "model" | "item"
        | "product" | "transaction" | "txn" | "timestamp" | "time" | "ts" | "epoch" | "seed" | "hash"
        | "checksum" | "nonce" | "count" | "total" | "sum" | "amount" | "price" | "size" | "bytes"
        | "offset" | "case" | "policy" | "batch" | "lot" | "doi" | "patent" | "account" | "acct"
        | "routing" | "zip" | "code" | "error" | "population" | "barcode" | "confirmation" | "shipment" => {
            Cue::Impersonal
        }
        _ => return None,
    })
}

fn is_filler(word: &str) -> bool {
    matches!(
        word,
        "number"
            | "numbers"
            | "no"
            | "num"
            | "nr"
            | "n"
            | "nummer"
            | "numéro"
            | "número"
            | "numero"
            | "is"
            | "was"
            | "are"
            | "s"
            | "it"
            | "on"
            | "at"
            | "of"
            | "the"
            | "as"
            | "to"
            | "me"
            | "us"
            | "him"
            | "her"
            | "them"
            | "my"
            | "file"
            | "date"
            | "value"
            | "address"
            | "back"
            | "directly"
            | "ist"
            | "lautet"
            | "est"
            | "es"
            | "è"
            | "é"
            | "am"
            | "le"
            | "el"
            | "au"
            | "al"
            | "de"
            | "unter"
    )
}
