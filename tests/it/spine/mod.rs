//! The main job, end to end, and how a start fails.

mod auditor;
mod end_to_end;
mod fixture;
mod layers;
mod progress;
mod repacking;
mod rules;
mod starting;
mod upgrade;
