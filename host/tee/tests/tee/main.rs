//! The vendors' genuine samples, and stand-ins for the agent and configfs.

#![cfg(test)]

mod agent;
mod configfs;
mod properties;
mod samples;
mod settings;
mod verify;
