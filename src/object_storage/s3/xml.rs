//! Reads the XML of S3 and STS by local names, since services differ in their namespaces.

use roxmltree::{Document, Node};

/// Parses a reply, or returns `None` if it is not XML.
pub fn parse(body: &[u8]) -> Option<Document<'_>> {
    Document::parse(str::from_utf8(body).ok()?.trim_start()).ok()
}

/// The children of `node` that have this name.
pub fn children<'a, 'input>(
    node: Node<'a, 'input>,
    name: &str,
) -> impl Iterator<Item = Node<'a, 'input>> {
    node.children().filter(move |child| child.tag_name().name() == name)
}

/// The text of the first child that has this name, unless that is empty.
pub fn text<'a>(node: Node<'a, '_>, name: &str) -> Option<&'a str> {
    children(node, name).next()?.text()
}

/// The text of the first element that has this name, at any depth in a reply.
pub fn find(body: &[u8], name: &str) -> Option<String> {
    let document = parse(body)?;
    let element = document.descendants().find(|node| node.tag_name().name() == name)?;
    Some(element.text()?.trim().to_owned())
}
