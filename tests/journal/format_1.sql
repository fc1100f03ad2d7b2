-- A journal of format 1. Never edit it: every later release must go on from it.
PRAGMA application_id = 1414679892;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE decisions (id INTEGER PRIMARY KEY, run INTEGER NOT NULL, time REAL NOT NULL,
        wall REAL NOT NULL, number INTEGER UNIQUE, cycle INTEGER, inputs TEXT, parameters TEXT,
        measurements TEXT, objective REAL, objective_error REAL, kind TEXT, reason TEXT,
        proposed TEXT, expected_gain REAL, gain_uncertainty REAL, shadow_prices TEXT, action TEXT,
        note TEXT);
INSERT INTO "decisions" VALUES(1,1,29.0,1.79757149772490620615e+09,1,1,'{"a": 1.0, "b": 0.5}','{}','{"level": 1.4987851350024135}',15.25,0.0,'improving','This is the best point within one move that is safely inside the limits.','{"a": 1.4999999999996572, "b": 0.9999999999997263}',4.99999999909719150537e+00,0.0,'{}','moved','');
INSERT INTO "decisions" VALUES(2,1,71.0,1.79757149772546148298e+09,2,2,'{"a": 1.4999999999996572, "b": 0.9999999999997263}','{}','{"level": 2.4969582156026564}',1.02500000000028084205e+01,0.0,'improving','This is the best point within one move that is safely inside the limits.','{"a": 1.9999999999996572, "b": 1.4999999999997262}',3.99999999930061544972e+00,0.0,'{}','moved','');
INSERT INTO "decisions" VALUES(3,1,119.0,1797571497.72582,3,3,'{"a": 1.9999999999996572, "b": 1.4999999999997262}','{}','{"level": 3.4985788676196607}',6.25000000000219291251e+00,0.0,'improving','This is the best point within one move that is safely inside the limits.','{"a": 2.499999999999657, "b": 1.999999999999726}',2.99999999950061591036e+00,0.0,'{}','moved','');
INSERT INTO "decisions" VALUES(4,1,170.0,1.79757149772620272634e+09,4,4,'{"a": 2.499999999999657, "b": 1.999999999999726}','{}','{"level": 4.498925553863819}',3.25000000000157651669e+00,0.0,'improving','A safe gain, and it shows the way on.','{"a": 2.8785621027980657, "b": 2.0075275589231634}',1.00737549629810363427e+00,0.0,'{"level <= 5": 1.9920055271742698}','moved','');
CREATE TABLE intents (id INTEGER PRIMARY KEY, run INTEGER NOT NULL, time REAL NOT NULL,
        wall REAL NOT NULL, number INTEGER UNIQUE, source TEXT, decision INTEGER, "before" TEXT,
        "values" TEXT);
INSERT INTO "intents" VALUES(1,1,29.0,1.79757149772510576245e+09,1,'method',1,'{"a": 1.0, "b": 0.5}','{"a": 1.4999999999996572, "b": 0.9999999999997263}');
INSERT INTO "intents" VALUES(2,1,71.0,1.79757149772564482691e+09,2,'method',2,'{"a": 1.4999999999996572, "b": 0.9999999999997263}','{"a": 1.9999999999996572, "b": 1.4999999999997262}');
INSERT INTO "intents" VALUES(3,1,119.0,1.79757149772593784325e+09,3,'method',3,'{"a": 1.9999999999996572, "b": 1.4999999999997262}','{"a": 2.499999999999657, "b": 1.999999999999726}');
INSERT INTO "intents" VALUES(4,1,170.0,1.79757149772632694242e+09,4,'method',4,'{"a": 2.499999999999657, "b": 1.999999999999726}','{"a": 2.8785621027980657, "b": 2.0075275589231634}');
CREATE TABLE latest (name TEXT PRIMARY KEY, wall REAL NOT NULL, value TEXT NOT NULL);
INSERT INTO "latest" VALUES('Checkpoint',1.79757149772629427906e+09,'{"fingerprints":{"model":"61ef9ed27b0b3947","problem":"23b1f2f9ca54b7f4","method":"e79e6909f02b7326"},"method_state":"{\"knowledge\":{\"memory\":{\"places\":[[0.166666667,0.0833333333],[0.25,0.166666667],[0.333333333,0.25],[0.416666667,0.333333333]],\"shifts\":[[0.0,0.0],[0.0,0.0],[0.0,0.0],[0.0,0.0]],\"modelled\":[[1.2],[2.0],[2.8],[3.6]],\"gaps\":[[0.298785135],[0.496958215],[0.698578867],[0.898925554]],\"variances\":[[4.63579727e-6],[6.33368124e-6],[6.2995168e-6],[3.5890691e-6]],\"counts\":[[1.0],[1.0],[1.0],[1.0]],\"ages\":[[3.0],[2.0],[1.0],[0.0]],\"doubts\":[[0.0],[0.0],[0.0],[0.0]]},\"calibration\":{\"noise\":[0],\"drift\":[0]},\"suspect\":null},\"cycle\":4,\"calm\":4,\"rest\":null}","law_state":null,"cycle":4,"decision":4,"decided_at":170.0,"paused":null}');
INSERT INTO "latest" VALUES('Status',1.79757149772644042964e+09,'{"time":170.0,"phase":"settling","sentence":"Watching for steady state, 0 s so far.","mode":"closed_loop","connected":true,"good_data":true,"alarms":[],"cycle":4,"next_move":null,"recommendation":null,"inputs":{"a":2.8785621027980657,"b":2.0075275589231634},"measurements":{"level":4.497597774578337}}');
CREATE TABLE notices (id INTEGER PRIMARY KEY, run INTEGER NOT NULL, time REAL NOT NULL,
        wall REAL NOT NULL, level TEXT, topic TEXT, text TEXT);
INSERT INTO "notices" VALUES(1,1,40.0,1.79757149772528815271e+09,'alarm','data','Bad data from level: status BadSensorFailure.');
INSERT INTO "notices" VALUES(2,1,42.0,1.79757149772535490994e+09,'info','data','The data from level are good again.');
CREATE TABLE outcomes (id INTEGER PRIMARY KEY, run INTEGER NOT NULL, time REAL NOT NULL,
        wall REAL NOT NULL, number INTEGER UNIQUE, confirmed INTEGER, found TEXT, detail TEXT);
INSERT INTO "outcomes" VALUES(1,1,29.0,1.79757149772520279885e+09,1,1,'{"a": 1.4999999999996572, "b": 0.9999999999997263}','');
INSERT INTO "outcomes" VALUES(2,1,71.0,1.79757149772571110722e+09,2,1,'{"a": 1.9999999999996572, "b": 1.4999999999997262}','');
INSERT INTO "outcomes" VALUES(3,1,119.0,1.79757149772599959369e+09,3,1,'{"a": 2.499999999999657, "b": 1.999999999999726}','');
INSERT INTO "outcomes" VALUES(4,1,170.0,1.79757149772638964648e+09,4,1,'{"a": 2.8785621027980657, "b": 2.0075275589231634}','');
CREATE TABLE runs (id INTEGER PRIMARY KEY, time REAL NOT NULL, wall REAL NOT NULL,
        description TEXT NOT NULL);
INSERT INTO "runs" VALUES(1,0.0,1.79757149772462821012e+09,'{"time":0.0,"name":"Mixer","version":"0.1.0","method":"auto","control":null,"mode":"closed_loop","speed":1.0,"sample_period":1.0,"objective":"(a - wish)^2 + (b - 3)^2","objective_unit":"","maximize":false,"limits":["level <= 5"],"signals":[{"role":"measurement","name":"level","unit":"m","lower":null,"upper":5.0},{"role":"setpoint","name":"a","unit":"kg/s","lower":0.0,"upper":6.0},{"role":"setpoint","name":"b","unit":"","lower":0.0,"upper":6.0}]}');
CREATE TABLE samples (id INTEGER PRIMARY KEY, run INTEGER NOT NULL, time REAL NOT NULL,
        channels BLOB NOT NULL);
INSERT INTO "samples" VALUES(1,1,167.0,X'86BD70D845061240FCFCFFFFFFFF03402EFBFFFFFFFFFF3F');
INSERT INTO "samples" VALUES(2,1,168.0,X'57F7C3CB6FFE1140FCFCFFFFFFFF03402EFBFFFFFFFFFF3F');
INSERT INTO "samples" VALUES(3,1,169.0,X'023DBF53E7F01140FCFCFFFFFFFF03402EFBFFFFFFFFFF3F');
INSERT INTO "samples" VALUES(4,1,170.0,X'65CC9E54880A1240FCFCFFFFFFFF03402EFBFFFFFFFFFF3F');
CREATE TABLE verdicts (id INTEGER PRIMARY KEY, run INTEGER NOT NULL, time REAL NOT NULL,
        wall REAL NOT NULL, start REAL, steady INTEGER, unsettled TEXT, means TEXT, errors TEXT);
INSERT INTO "verdicts" VALUES(1,1,29.0,1.79757149772475075723e+09,0.0,1,'[]','{"level": 1.4987851350024135}','{"level": 0.0021530901671475188}');
INSERT INTO "verdicts" VALUES(2,1,71.0,1.79757149772539091109e+09,42.0,1,'[]','{"level": 2.4969582156026564}','{"level": 0.0025166805989047442}');
INSERT INTO "verdicts" VALUES(3,1,119.0,1.79757149772575950622e+09,90.0,1,'[]','{"level": 3.4985788676196607}','{"level": 0.002509883822575051}');
INSERT INTO "verdicts" VALUES(4,1,170.0,1.79757149772613382334e+09,141.0,1,'[]','{"level": 4.498925553863819}','{"level": 0.0018944838598572106}');
CREATE INDEX samples_by_time ON samples (time);
CREATE INDEX verdicts_by_time ON verdicts (time);
CREATE INDEX decisions_by_time ON decisions (time);
CREATE INDEX intents_by_time ON intents (time);
CREATE INDEX notices_by_time ON notices (time);
COMMIT;
