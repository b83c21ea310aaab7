//! Reads one page of a listing. A page that cannot be read in full is an error, since a key that
//! was passed over would count as lost, or as erased.

use roxmltree::Node;

use super::xml;
use crate::{entry::Micros, object_storage::versions::Version};

/// A request's query parameters.
pub type Query = Vec<(&'static str, String)>;

/// One page of a listing.
pub struct Page<T> {
    pub items: Vec<T>,
    /// The parameters that ask for the next page, if there is one.
    pub next: Option<Query>,
}

/// Reads the keys and lengths in the reply to ListObjectsV2, or in the first version's reply, which
/// some services give instead.
pub fn objects(body: &[u8]) -> Option<Page<(String, u64)>> {
    let document = xml::parse(body)?;
    let root = document.root_element();
    if !matches!(root.tag_name().name(), "ListBucketResult" | "ListObjectsV2Output") {
        return None;
    }
    let mut items = Vec::new();
    for object in xml::children(root, "Contents") {
        items.push((key(root, object, "Key")?, xml::text(object, "Size")?.trim().parse().ok()?));
    }
    let next = match xml::text(root, "NextContinuationToken") {
        Some(token) => Some(vec![("list-type", "2".into()), ("continuation-token", token.into())]),
        None if is_true(root, "IsTruncated") => Some(vec![("marker", items.last()?.0.clone())]),
        None => None,
    };
    Some(Page { items, next })
}

/// Reads the reply to ListObjectVersions. A service without versioning may answer with a listing of
/// its objects, which gives no versions.
pub fn versions(body: &[u8]) -> Option<Page<Version>> {
    let document = xml::parse(body)?;
    let root = document.root_element();
    if !matches!(root.tag_name().name(), "ListVersionsResult" | "ListBucketResult") {
        return None;
    }
    if xml::children(root, "Contents").next().is_some() {
        return Some(Page { items: Vec::new(), next: None });
    }
    let mut items = Vec::new();
    for node in root.children() {
        let is_delete_marker = match node.tag_name().name() {
            "Version" => false,
            "DeleteMarker" => true,
            _ => continue,
        };
        items.push(Version {
            key: key(root, node, "Key")?,
            id: xml::text(node, "VersionId").unwrap_or("null").into(),
            written_at: Micros::parse(xml::text(node, "LastModified")?.trim())?,
            length: xml::text(node, "Size").map_or(Ok(0), |size| size.trim().parse()).ok()?,
            is_latest: is_true(node, "IsLatest"),
            is_delete_marker,
        });
    }
    if !is_true(root, "IsTruncated") {
        return Some(Page { items, next: None });
    }
    let mut next = vec![("versions", String::new())];
    next.push(("key-marker", key(root, root, "NextKeyMarker")?));
    if let Some(id) = xml::text(root, "NextVersionIdMarker") {
        next.push(("version-id-marker", id.into()));
    }
    Some(Page { items, next: Some(next) })
}

fn is_true(node: Node<'_, '_>, name: &str) -> bool {
    xml::text(node, name).is_some_and(|text| text.trim().eq_ignore_ascii_case("true"))
}

/// The key in a child of `node`, decoded if the listing says that its keys are URL-encoded.
fn key(root: Node<'_, '_>, node: Node<'_, '_>, name: &str) -> Option<String> {
    let written = xml::text(node, name)?;
    if xml::text(root, "EncodingType") != Some("url") {
        return Some(written.into());
    }
    let with_spaces = written.replace('+', " ");
    Some(percent_encoding::percent_decode_str(&with_spaces).decode_utf8().ok()?.into())
}
