CREATE TABLE settings (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;

-- The journal: the truth.

CREATE TABLE assets (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL UNIQUE,
    model TEXT NOT NULL,
    state BLOB NOT NULL,                    -- JSON: what intake remembers between messages
    revision INTEGER NOT NULL DEFAULT 0,    -- counts the commits that changed this asset
    retracted INTEGER NOT NULL DEFAULT 0,   -- the last revision that deleted a reading
    absorbed INTEGER NOT NULL DEFAULT 0,    -- the revision of the newest stored checkpoint
    behind REAL NOT NULL DEFAULT 9e999,     -- the lowest clock among readings after `absorbed`
    floor REAL NOT NULL DEFAULT -9e999,     -- retention has closed the journal below this clock
    stored INTEGER NOT NULL DEFAULT 0,      -- how many readings the journal holds
    dropped INTEGER NOT NULL DEFAULT 0      -- how many retention has deleted
);

-- The key is the reading itself, so one that comes twice is stored once.
CREATE TABLE readings (
    asset INTEGER NOT NULL,
    clock REAL NOT NULL,
    signal TEXT NOT NULL,
    value REAL NOT NULL,
    revision INTEGER NOT NULL,
    PRIMARY KEY (asset, clock, signal, value)
) WITHOUT ROWID;

-- Digests of the latest messages, by which a redelivery is recognised.
CREATE TABLE receipts (messages INTEGER PRIMARY KEY, digests BLOB NOT NULL);

-- The latest changes to the three tables above, a row to a commit, as compressed JSON.
CREATE TABLE backlog (id INTEGER PRIMARY KEY, changes BLOB NOT NULL);

-- The cache: what was computed from the journal.

CREATE TABLE checkpoints (
    asset INTEGER NOT NULL,
    slot INTEGER NOT NULL,
    basis TEXT NOT NULL,                    -- the model, seed and particle count
    revision INTEGER NOT NULL,
    clock REAL NOT NULL,
    whole INTEGER NOT NULL,                 -- 0 if rebuilt without what retention had dropped
    belief BLOB NOT NULL,
    PRIMARY KEY (asset, slot)
);

CREATE TABLE results (
    asset INTEGER PRIMARY KEY,
    basis TEXT NOT NULL,
    revision INTEGER NOT NULL,
    generation INTEGER NOT NULL,            -- counts this asset's stored checkpoints
    estimate BLOB NOT NULL,                 -- JSON, as published
    memory BLOB NOT NULL                    -- JSON: what one estimate hands to the next
);

CREATE TABLE history (
    asset INTEGER NOT NULL,
    clock REAL NOT NULL,
    p05 REAL,
    p50 REAL,
    p95 REAL,
    states BLOB NOT NULL,                   -- JSON: the damage then, for the page
    PRIMARY KEY (asset, clock)
) WITHOUT ROWID;

-- Alerts that the broker has not yet acknowledged.
CREATE TABLE alerts (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    asset TEXT NOT NULL,
    payload BLOB NOT NULL
);
