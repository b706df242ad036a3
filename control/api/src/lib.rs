//! The control socket: requests, reports, client and server.
