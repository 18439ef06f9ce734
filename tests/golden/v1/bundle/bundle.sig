{
  "version": 1,
  "policy_hash": "blake3:115ec698ec5d022d20a03cd7127cdd25e73c98929fa584d9da50a36caafc6307",
  "publisher": "coLw0Ndx1MNd9Elplm8KbdDbEklQCjuCawJaYd0tfJo=",
  "signature": "66E7TaJOmyVOFhp/DzQdh70bnbZ2RUDgFhIlhF2AGexk8DyPEpt35EOYlv6C7bLl6JVYmGgXJ3cnziTU6U0GCg=="
}
