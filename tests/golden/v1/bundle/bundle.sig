{
  "version": 1,
  "policy_hash": "blake3:115ec698ec5d022d20a03cd7127cdd25e73c98929fa584d9da50a36caafc6307",
  "publisher": "0DcmcK90X0nDoiCIDA5Ke3t2RJNkX9JB4Vh490B2Xjg=",
  "signature": "8xTF0HWuG8lhHVHazejT9tvlSW1afZMuMTc3kLafmqKdukjp/nxvEZtULF/XsdC8LTU8SLpo8eyza3HXYuzfBg=="
}
