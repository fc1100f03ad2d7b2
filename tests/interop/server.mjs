// A two-pump plant on node-opcua, which shares no code with the agent's OPC UA library.
// Usage: node server.mjs FOLDER. It prints its port, and ends when its standard input closes.
import path from "node:path";
import opcua from "node-opcua";

const { DataType, MessageSecurityMode, SecurityPolicy, StatusCodes, Variant } = opcua;
const folder = process.argv[2];

const store = (name) =>
  new opcua.OPCUACertificateManager({
    rootFolder: path.join(folder, name),
    automaticallyAcceptUnknownCertificate: false,
    keySize: 2048,
  });

const server = new opcua.OPCUAServer({
  host: "127.0.0.1",
  port: 0,
  hostname: "plc.invalid",
  serverCertificateManager: store("applications"),
  userCertificateManager: store("users"),
  securityModes: ["None", "Sign", "SignAndEncrypt"].map((mode) => MessageSecurityMode[mode]),
  securityPolicies: ["None", "Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"].map(
    (policy) => SecurityPolicy[policy],
  ),
  defaultSecureTokenLifetime: 2500,
  transportSettings: {
    adjustTransportLimits: () => ({
      receiveBufferSize: 8192,
      sendBufferSize: 32768,
      maxMessageSize: 65536,
      maxChunkCount: 8,
    }),
  },
  userManager: {
    isValidUser: (name, password) => name === "alice" && password === process.env.PLC_PASSWORD,
  },
  serverCapabilities: {
    maxSessions: 2,
    maxBrowseContinuationPoints: 1,
    operationLimits: { maxNodesPerRead: 5, maxNodesPerWrite: 2, maxNodesPerBrowse: 3 },
  },
});
await server.initialize();

const space = server.engine.addressSpace;
const namespace = space.registerNamespace("urn:other:plc");
const pumps = namespace.addFolder(space.rootFolder.objects, { browseName: "Pumps" });
const memory = { speed: 4, counts: 4000, recipe: [7, 8, 9], alive: false };

function addTag(name, type, get, more = {}) {
  const value = { get: () => new Variant({ dataType: DataType[type], ...more.variant, value: get() }) };
  if (name in memory) {
    value.set = (variant) => {
      memory[name] = variant.value;
      return StatusCodes.Good;
    };
  }
  namespace.addVariable({
    componentOf: pumps,
    browseName: name,
    nodeId: `s="DB 1"."${name}"`,
    dataType: type,
    accessLevel: name in memory ? "CurrentRead | CurrentWrite" : "CurrentRead",
    minimumSamplingInterval: 1,
    value,
    ...more.node,
  });
}

// The agent's model has 1 where the plant has 1.25.
const flow = () => 1.25 * memory.speed + memory.counts / 1000;
const started = Date.now();
addTag("speed", "Float", () => memory.speed);
addTag("counts", "Int16", () => memory.counts);
addTag("alive", "Boolean", () => memory.alive);
addTag("flow", "Double", flow);
addTag("enable", "Boolean", () => true);
addTag("beat", "UInt32", () => Date.now() - started);
// Its setter is handed only the element that was sent, so an element write destroys this array.
addTag("recipe", "Float", () => Float32Array.from(memory.recipe), {
  variant: { arrayType: opcua.VariantArrayType.Array },
  node: { valueRank: 1, arrayDimensions: [3] },
});
namespace.addVariable({
  componentOf: pumps,
  browseName: "stored",
  nodeId: 's="DB 1"."stored"',
  dataType: "Double",
  valueRank: 1,
  value: { dataType: DataType.Double, arrayType: opcua.VariantArrayType.Array, value: [7, 8, 9] },
});
namespace.addAnalogDataItem({
  componentOf: pumps,
  browseName: "temperature",
  dataType: "Double",
  value: { dataType: DataType.Double, value: 21 },
  engineeringUnits: opcua.standardUnits.degree_celsius,
  engineeringUnitsRange: { low: -20, high: 120 },
});

// Two loops with numeric ids, whose setpoints have the same name.
const loops = ["Feed", "Vent"].map((browseName) => namespace.addFolder(pumps, { browseName }));
let setpoints = [];
function download(swapped) {
  setpoints.forEach((variable) => namespace.deleteNode(variable));
  setpoints = loops.map((componentOf, k) =>
    namespace.addVariable({
      componentOf,
      browseName: "SP",
      nodeId: `i=${5001 + (swapped ? 1 - k : k)}`,
      dataType: "Double",
      value: { dataType: DataType.Double, value: 1 },
    }),
  );
}
download(false);

const flagged = namespace.addVariable({
  componentOf: pumps,
  browseName: "flagged",
  nodeId: 's="DB 1"."flagged"',
  dataType: "Double",
});
const show = (status) => flagged.setValueFromSource({ dataType: DataType.Double, value: 3 }, status);
show(StatusCodes.Good);

// The tests act on the server by writing a number to one of these.
const levers = {
  download,
  status: (k) =>
    show(
      [
        StatusCodes.Good,
        StatusCodes.GoodLocalOverride,
        opcua.StatusCode.makeStatusCode(StatusCodes.Good, "InfoTypeDataValue | LimitHigh"),
      ][k],
    ),
  state: (state) => server.engine.setServerState(state),
};
for (const [name, pull] of Object.entries(levers)) {
  namespace.addVariable({
    componentOf: pumps,
    browseName: name,
    nodeId: `s=${name}`,
    dataType: "Int32",
    minimumSamplingInterval: 1,
    value: {
      get: () => new Variant({ dataType: DataType.Int32, value: 0 }),
      set: (variant) => (pull(variant.value), StatusCodes.Good),
    },
  });
}

const field = (name, type, valueRank = -1) => ({ name, dataType: space.findDataType(type).nodeId, valueRank });
const pid = namespace.createDataType({
  browseName: "Pid",
  isAbstract: false,
  subtypeOf: "Structure",
  partialDefinition: [field("Name", "String"), field("History", "Float", 1), field("Pv", "Double"), field("Word", "UInt16")],
});
namespace.addObject({ browseName: { name: "Default Binary", namespaceIndex: 0 }, encodingOf: pid });
space.$$extraDataTypeManager = undefined; // it was made before this type was
await opcua.ensureDatatypeExtracted(space);
const loop = space.constructExtensionObject(pid, { name: "FIC1", history: [1, 2], pv: 42.5, word: 4 });
namespace.addVariable({
  componentOf: pumps,
  browseName: "loop",
  nodeId: 's="DB 1"."loop"',
  dataType: pid,
  value: { dataType: DataType.ExtensionObject, value: loop },
});

await server.start();
console.log(`port ${server.endpoints[0].port}`);
process.stdin.on("end", () => process.exit(0)).resume();
