//! The Linux side: TAPs, borrowed devices, routes and link state.
