//! Toshiba TCB-IFMB640TLE.
