# PostGIS in a container, instead of the private server.
#
#   export POSTGRES_PASSWORD=$(openssl rand -hex 16)   # keep it: only the first start sets it
#   docker compose up --detach --wait
#   export TOPOSTORE_URL=postgresql://topostore:$POSTGRES_PASSWORD@127.0.0.1:54320/topostore
services:
  postgis:
    image: postgis/postgis:18-3.6
    environment:
      POSTGRES_USER: topostore
      POSTGRES_DB: topostore
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD, as the top of docker-compose.yml shows}
    command: >
      postgres
      -c wal_level=minimal -c max_wal_senders=0 -c max_wal_size=2GB
      -c shared_buffers=512MB -c maintenance_work_mem=512MB -c work_mem=64MB
      -c random_page_cost=1.1 -c jit=off -c max_locks_per_transaction=1024
    ports:
      - "127.0.0.1:54320:5432"
    shm_size: 1gb
    volumes:
      - data18:/var/lib/postgresql
    healthcheck:
      test: ["CMD", "pg_isready", "--host=127.0.0.1", "--username=topostore"]
      interval: 2s
      retries: 60

# A major version cannot open another's files. Carry terrains over by `db backup` and `db restore`.
volumes:
  data18:
