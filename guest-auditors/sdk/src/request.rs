//! Reading a [`Request`].

use crate::{Request, Segment, Setting, SettingValue};

/// The settings in force. Each getter answers `None` for a name that is not declared with its type.
#[derive(Clone, Copy, Debug)]
pub struct Settings<'a>(pub(crate) &'a [Setting]);

impl Request {
    /// The settings in force, without documents.
    pub fn settings(&self) -> Settings<'_> {
        Settings(&self.settings)
    }

    /// A member of the request's metadata: a string as it is, anything else as JSON.
    pub fn metadata(&self, key: &str) -> Option<&str> {
        self.metadata.iter().find(|entry| entry.key == key).map(|entry| entry.value.as_str())
    }
}

impl Segment {
    /// The name of the nearest JSON member that holds this string: `ssn` for `/input/user/ssn` and
    /// for `/input/ssn/0`. It is `None` for plain text and for a member's own name.
    pub fn field(&self) -> Option<&str> {
        if self.role == "key" {
            return None;
        }
        let (_, below_root) = self.path.strip_prefix('/')?.split_once('/')?;
        below_root.rsplit('/').find(|name| !name.bytes().all(|byte| byte.is_ascii_digit()))
    }
}

impl<'a> Settings<'a> {
    /// A boolean setting.
    pub fn boolean(self, name: &str) -> Option<bool> {
        match self.get(name)? {
            SettingValue::Boolean(value) => Some(*value),
            _ => None,
        }
    }

    /// An integer setting.
    pub fn integer(self, name: &str) -> Option<i64> {
        match self.get(name)? {
            SettingValue::Integer(value) => Some(*value),
            _ => None,
        }
    }

    /// A number setting.
    pub fn number(self, name: &str) -> Option<f64> {
        match self.get(name)? {
            SettingValue::Number(value) => Some(*value),
            _ => None,
        }
    }

    /// A text setting or, in `prepare`, a document.
    pub fn text(self, name: &str) -> Option<&'a str> {
        match self.get(name)? {
            SettingValue::Text(value) | SettingValue::Document(value) => Some(value),
            _ => None,
        }
    }

    /// A list setting.
    pub fn text_list(self, name: &str) -> Option<&'a [String]> {
        match self.get(name)? {
            SettingValue::TextList(values) => Some(values),
            _ => None,
        }
    }

    fn get(self, name: &str) -> Option<&'a SettingValue> {
        self.0.iter().find(|setting| setting.name == name).map(|setting| &setting.value)
    }
}
