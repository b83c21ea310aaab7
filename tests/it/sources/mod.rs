//! Which records a listener keeps, and senders that fall silent.
