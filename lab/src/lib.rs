//! Networks of Linux namespaces, for the demo and the tests.
