//! The kinds of personal data, and sets of them.

/// A kind of personal data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A street address.
    Address,
    /// A payment card number.
    CreditCard,
    /// A date of birth.
    Date,
    /// A driving licence number.
    DriverLicense,
    /// An e-mail address.
    Email,
    /// An international bank account number.
    Iban,
    /// The number of an identity, staff, student or patient card.
    IdCard,
    /// An IPv4 or IPv6 address.
    IpAddress,
    /// A national identity or insurance number.
    NationalId,
    /// A passport number.
    Passport,
    /// A person's name.
    Person,
    /// A telephone number.
    Phone,
    /// A social security number.
    Ssn,
    /// A tax or VAT number.
    TaxId,
}

/// A set of kinds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kinds(u16);

impl Kind {
    /// Every kind, in the order of their names.
    pub const ALL: [Self; 14] = [
        Self::Address,
        Self::CreditCard,
        Self::Date,
        Self::DriverLicense,
        Self::Email,
        Self::Iban,
        Self::IdCard,
        Self::IpAddress,
        Self::NationalId,
        Self::Passport,
        Self::Person,
        Self::Phone,
        Self::Ssn,
        Self::TaxId,
    ];

    /// The spelling in spans, claims and settings.
    pub fn name(self) -> &'static str {
        match self {
            Self::Address => "ADDRESS",
            Self::CreditCard => "CREDIT_CARD",
            Self::Date => "DATE",
            Self::DriverLicense => "DRIVER_LICENSE",
            Self::Email => "EMAIL",
            Self::Iban => "IBAN",
            Self::IdCard => "ID_CARD",
            Self::IpAddress => "IP_ADDRESS",
            Self::NationalId => "NATIONAL_ID",
            Self::Passport => "PASSPORT",
            Self::Person => "PERSON",
            Self::Phone => "PHONE",
            Self::Ssn => "SSN",
            Self::TaxId => "TAX_ID",
        }
    }
}

impl Kinds {
    /// No kind.
    pub const NONE: Self = Self(0);
    /// Every kind.
    pub const ALL: Self = Self((1 << Kind::ALL.len()) - 1);
    /// All but names and addresses: no rule tells a private person or home from a public one, and
    /// masking those ruins ordinary questions.
    pub const DEFAULT: Self = Self(Self::ALL.0 & !Self::NONE.with(Kind::Person).with(Kind::Address).0);

    /// This set and `kind`.
    #[must_use]
    pub const fn with(self, kind: Kind) -> Self {
        Self(self.0 | 1 << kind as u16)
    }

    /// Whether `kind` is in the set.
    pub fn has(self, kind: Kind) -> bool {
        self.with(kind) == self
    }

    /// The members, in the order of their names.
    pub fn iter(self) -> impl Iterator<Item = Kind> {
        Kind::ALL.into_iter().filter(move |&kind| self.has(kind))
    }

    pub(crate) fn parse(names: &[String]) -> Result<Self, String> {
        let valid = || Kind::ALL.map(Kind::name).join(", ");
        if names.is_empty() {
            return Err(format!("`kinds` is empty, so nothing would be found: choose from {}", valid()));
        }
        names.iter().try_fold(Self::NONE, |kinds, name| {
            match Kind::ALL.into_iter().find(|kind| kind.name().eq_ignore_ascii_case(name)) {
                Some(kind) => Ok(kinds.with(kind)),
                None => Err(format!("unknown kind `{name}` in `kinds`: choose from {}", valid())),
            }
        })
    }

    pub(crate) fn to_bytes(self) -> [u8; 2] {
        self.0.to_le_bytes()
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        Some(Self(u16::from_le_bytes(bytes.try_into().ok()?)))
    }
}
