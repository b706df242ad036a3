//! Forwarding tables, their writer, the packet pipeline and workers.
