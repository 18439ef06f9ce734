{
  "version": 1,
  "policy_hash": "blake3:115ec698ec5d022d20a03cd7127cdd25e73c98929fa584d9da50a36caafc6307",
  "publisher": "1Zr7z51soZkF4VeV6brk6dvLj+aJ1fzlXAf1wK4Pa5o=",
  "signature": "6wqmV02Q3LQ5pg5EXOIAcIFGkJ23iN5TVhI62hsmtiRdWE26dg02uTT2FcwGjq8DAMGptMPLLgcLQSWauJhlBw=="
}
