//! Files that are followed through rotation.
