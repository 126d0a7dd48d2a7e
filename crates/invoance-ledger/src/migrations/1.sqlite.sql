CREATE TABLE invoance_master_key (one BIGINT PRIMARY KEY CHECK (one = 1), fingerprint BLOB NOT NULL);

CREATE TABLE invoance_tenants (
    number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, domain TEXT NOT NULL UNIQUE,
    name TEXT NOT NULL, public_key TEXT NOT NULL, sealed_key BLOB NOT NULL, retention_seconds BIGINT
);

CREATE TABLE invoance_api_keys (
    id TEXT NOT NULL PRIMARY KEY, tenant BIGINT NOT NULL, hash BLOB NOT NULL UNIQUE,
    name TEXT NOT NULL, last4 TEXT NOT NULL, scopes TEXT NOT NULL, created_at BIGINT NOT NULL,
    last_used_at BIGINT, revoked_at BIGINT
);

CREATE TABLE invoance_traces (
    seq INTEGER PRIMARY KEY, id BLOB NOT NULL UNIQUE, tenant BIGINT NOT NULL,
    created_at BIGINT NOT NULL, label TEXT NOT NULL, metadata TEXT, event_count BIGINT NOT NULL,
    seal TEXT, seal_signature BLOB
);
CREATE INDEX invoance_traces_by_tenant ON invoance_traces (tenant);

-- Every index ends with `seq`, which is the row id.
CREATE TABLE invoance_attestations (
    seq INTEGER PRIMARY KEY, id BLOB NOT NULL UNIQUE, tenant BIGINT NOT NULL,
    created_at BIGINT NOT NULL, type TEXT NOT NULL, provider TEXT NOT NULL, trace BIGINT,
    statement TEXT NOT NULL, signature BLOB NOT NULL, copies TEXT NOT NULL, raw BLOB NOT NULL
);
CREATE INDEX invoance_by_time ON invoance_attestations (tenant, created_at);
CREATE INDEX invoance_by_type ON invoance_attestations (tenant, type, created_at);
CREATE INDEX invoance_by_provider ON invoance_attestations (tenant, provider, created_at);
CREATE INDEX invoance_by_trace ON invoance_attestations (trace) WHERE trace IS NOT NULL;

CREATE TABLE invoance_tallies (
    tenant BIGINT NOT NULL, day BIGINT NOT NULL, type TEXT NOT NULL, provider TEXT NOT NULL,
    count BIGINT NOT NULL, PRIMARY KEY (tenant, day, type, provider)
) WITHOUT ROWID;

CREATE TABLE invoance_idempotency (
    id BLOB NOT NULL PRIMARY KEY, attestation BLOB NOT NULL, status BIGINT NOT NULL,
    created_at BIGINT NOT NULL, kept_until BIGINT NOT NULL
) WITHOUT ROWID;
CREATE INDEX invoance_idempotency_by_time ON invoance_idempotency (kept_until);

-- `INSERT OR REPLACE` fires no delete trigger, so each table also checks its inserts.
CREATE TRIGGER invoance_attestations_update BEFORE UPDATE ON invoance_attestations
BEGIN SELECT RAISE(ABORT, 'the ledger is append-only'); END;
CREATE TRIGGER invoance_attestations_delete BEFORE DELETE ON invoance_attestations
BEGIN SELECT RAISE(ABORT, 'the ledger is append-only'); END;
CREATE TRIGGER invoance_attestations_insert BEFORE INSERT ON invoance_attestations
WHEN EXISTS (SELECT 1 FROM invoance_attestations WHERE id = NEW.id)
    OR (NEW.seq > 0 AND EXISTS (SELECT 1 FROM invoance_attestations WHERE seq = NEW.seq))
    OR (NEW.trace IS NOT NULL AND NOT EXISTS
        (SELECT 1 FROM invoance_traces WHERE seq = NEW.trace AND tenant = NEW.tenant AND seal IS NULL))
BEGIN SELECT RAISE(ABORT, 'the ledger is append-only'); END;

CREATE TRIGGER invoance_tenants_update
BEFORE UPDATE OF number, id, domain, public_key, sealed_key ON invoance_tenants
BEGIN SELECT RAISE(ABORT, 'the ledger is append-only'); END;
CREATE TRIGGER invoance_tenants_delete BEFORE DELETE ON invoance_tenants
BEGIN SELECT RAISE(ABORT, 'the ledger is append-only'); END;
CREATE TRIGGER invoance_tenants_insert BEFORE INSERT ON invoance_tenants
WHEN EXISTS (SELECT 1 FROM invoance_tenants WHERE number = NEW.number OR id = NEW.id OR domain = NEW.domain)
BEGIN SELECT RAISE(ABORT, 'the ledger is append-only'); END;

CREATE TRIGGER invoance_traces_update BEFORE UPDATE ON invoance_traces
WHEN OLD.seal IS NOT NULL OR NEW.event_count < OLD.event_count OR NEW.seq != OLD.seq OR NEW.id != OLD.id
BEGIN SELECT RAISE(ABORT, 'the ledger is append-only'); END;
CREATE TRIGGER invoance_traces_delete BEFORE DELETE ON invoance_traces WHEN OLD.event_count > 0
BEGIN SELECT RAISE(ABORT, 'the ledger is append-only'); END;
CREATE TRIGGER invoance_traces_insert BEFORE INSERT ON invoance_traces
WHEN EXISTS (SELECT 1 FROM invoance_traces WHERE seq = NEW.seq OR id = NEW.id)
BEGIN SELECT RAISE(ABORT, 'the ledger is append-only'); END;
