# Adds IMAP, to a new container or to one that is already in use:
# docker compose -f docker-compose.yml -f docker-compose.imap.yml up -d
services:
  mail:
    environment:
      MHPOPD_IMAP: "yes"
    ports:
      - "143:143"
      - "993:993"
