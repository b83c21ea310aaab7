//! The members of a JSON object, for readers that look up many of them.

use std::borrow::Cow;

use super::reading::Text;
use crate::{
    entry::json::Scanner,
    normalize::{
        event::{Event, Value},
        json,
    },
};

/// The whole members of an object, each with its value as written.
#[derive(Default)]
pub struct Object<'a> {
    members: Vec<(Cow<'a, str>, &'a str)>,
    /// `false` if the text was cut or spoilt, so that members may be missing.
    pub is_whole: bool,
}

impl<'a> Object<'a> {
    /// Reads MSG if it begins as an object and has `marker` somewhere.
    pub fn with_marker(text: &'a str, marker: &str) -> Option<Self> {
        json::object_in(text).filter(|object| object.contains(marker)).map(Self::read)
    }

    fn read(text: &'a str) -> Self {
        let mut members = Vec::new();
        let ended = Scanner::new(text).object(|name, value| {
            let written = value.skip()?;
            // A number at the very end may have lost digits.
            value.peek()?;
            members.push((name, written));
            Some(())
        });
        Self { members, is_whole: ended.is_some() }
    }

    /// Returns a member's value as JSON text.
    pub fn written(&self, name: &str) -> Option<&'a str> {
        self.members.iter().find(|member| member.0 == name).map(|member| member.1)
    }

    /// Returns a member's string, number or boolean, unless it is empty.
    pub fn text(&self, name: &str) -> Text<'a> {
        json::scalar(self.written(name)?).filter(|text| !text.is_empty())
    }

    /// Returns a nested object, which is empty if there is none.
    pub fn object(&self, name: &str) -> Self {
        self.written(name).map(Self::read).unwrap_or_default()
    }

    /// Returns the names of the members.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.members.iter().map(|member| &*member.0)
    }

    /// Moves the members to the event's metadata, but for those named in `left_out`.
    pub fn into_metadata(self, left_out: &[&str], event: &mut Event<'a>) {
        let kept = self.members.into_iter().filter(|(name, _)| !left_out.contains(&&**name));
        event.metadata.extend(kept.map(|(name, written)| (name, Value::Json(written.into()))));
    }
}
