{
  "version": 1,
  "policy_hash": "blake3:115ec698ec5d022d20a03cd7127cdd25e73c98929fa584d9da50a36caafc6307",
  "publisher": "EhIlZGi8e2w9QqWl98jAojW2iujcVQVP1ej1vmX8OQQ=",
  "signature": "KPcl4MOJpRg0OPVX9R4mm9Y1fzQYMHYQ5Y+7O/l3IikqaG17uFBiaAU/kb2vBy6h1kKllCw65QAAsOe6H1vwAw=="
}
