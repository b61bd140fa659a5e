// Stands in for Lambda and its function URL: one event at a time, in payload format 2.0.
import { createServer } from "node:http";
import { createRequire, flushCompileCache } from "node:module";
import { buffer } from "node:stream/consumers";

const [file, port] = process.argv.slice(2);
const functions = createRequire(import.meta.url)(file);
// Node would save the compiled code at its exit, but the tests kill this process.
flushCompileCache();

async function invoke(request) {
  const body = await buffer(request);
  const [rawPath, rawQueryString = ""] = request.url.split("?");
  const direct = /^\/invoke\/(\w+)$/.exec(rawPath)?.[1];
  if (direct) {
    const result = await functions[direct](JSON.parse(body.toString() || "{}"), {
      invokedFunctionArn: "arn:aws:lambda:us-east-1:123456789012:function:tollgate",
    });
    return { statusCode: 200, body: JSON.stringify(result ?? null) };
  }
  const isBase64Encoded = !/^text\/|json/.test(request.headers["content-type"] ?? "");
  return functions.handler({
    version: "2.0",
    routeKey: "$default",
    rawPath,
    rawQueryString,
    headers: request.headers,
    requestContext: {
      domainName: "example.lambda-url.us-east-1.on.aws",
      http: { method: request.method, path: rawPath, sourceIp: "127.0.0.1" },
    },
    body: body.length > 0 ? body.toString(isBase64Encoded ? "base64" : "utf8") : undefined,
    isBase64Encoded,
  });
}

let previous = Promise.resolve();
createServer((request, response) => {
  previous = previous
    .then(() => invoke(request))
    .catch((error) => ({ statusCode: 502, body: error.message }))
    .then(({ statusCode, headers, body, isBase64Encoded }) =>
      response.writeHead(statusCode, headers).end(body, isBase64Encoded ? "base64" : "utf8"),
    );
}).listen(Number(port), "127.0.0.1", () => console.error("ready"));
