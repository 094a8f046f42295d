"""Khumprom and Yodo (2019): SOH from discharge samples, by a small network and four other learners."""
