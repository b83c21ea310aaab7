//! The records of auditd, and other records of several lines.
