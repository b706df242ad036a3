//! EVPN procedures: route resolution, segments and origination.
