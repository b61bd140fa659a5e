import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { ROOT } from "../../infra/scripts/install.js";
import { OFFLINE } from "../../infra/scripts/peers.js";
import { tempFolder } from "../support/cleanup.ts";
import { lambdaZip } from "../support/lambda.ts";
import { run } from "../support/processes.ts";

const templateIn = (folder) =>
  readFileSync(join(folder, ".serverless", "cloudformation-template-update-stack.json"), "utf8");
const template = templateIn(ROOT);
const resources = (type) =>
  Object.values(JSON.parse(template).Resources).filter((it) => it.Type === `AWS::${type}`);

/** osls keeps its compiled schema here, which takes most of its first run. */
const HOME = tempFolder();

/** Packages a copy, since other tests read the checkout's own template. */
async function packaged(...args) {
  const cwd = tempFolder();
  for (const file of ["serverless.yml", "infra/scripts/aws-stack.js", ".build/lambda-arm64.zip"])
    cpSync(join(ROOT, file), join(cwd, file));
  writeFileSync(join(cwd, "package.json"), '{"type":"module"}');
  const osls = join(ROOT, "node_modules", ".bin", "osls");
  const env = { ...OFFLINE, HOME };
  const { code, stdout, stderr } = await run(process.execPath, [osls, "package", ...args], {
    cwd,
    env,
  });
  if (code !== 0) throw new Error(stdout + stderr);
  return templateIn(cwd);
}

/** A rollback leaves a protected table behind, so only its stream's reader may come after it. */
function expectTableLast(text) {
  const { Table, NewsFromTable: _, ...others } = JSON.parse(text).Resources;
  expect(Table.DependsOn.toSorted()).toEqual(Object.keys(others).sort());
  expect(JSON.stringify(others)).not.toMatch(/"Table"|\$\{Table\b/);
  expect(Table).toMatchObject({
    DeletionPolicy: "Retain",
    Properties: { DeletionProtectionEnabled: true },
  });
}

test("every binary in the arm64 zip is for arm64", () => {
  const AARCH64 = 183;
  const binaries = Object.values(lambdaZip("arm64"))
    .map((bytes) => Buffer.from(bytes))
    .filter((bytes) => bytes.toString("latin1", 0, 4) === "\x7fELF");
  expect(binaries.map((bytes) => bytes.readUInt16LE(18))).toEqual([AARCH64]);
});

test("the arm64 zip holds Argon2's binary where its package looks for it", () => {
  const zip = lambdaZip("arm64");
  const name = "@node-rs/argon2-linux-arm64-gnu";
  const text = (path) => Buffer.from(zip[`node_modules/${path}`]).toString();
  const { main, version } = JSON.parse(text(`${name}/package.json`));
  expect(JSON.parse(text("@node-rs/argon2/package.json")).optionalDependencies[name]).toBe(version);
  expect(Object.keys(zip)).toContain(`node_modules/${name}/${main}`);
});

describe("the template that osls makes", () => {
  test("runs that zip on arm64, with no secret among its settings", () => {
    expect(resources("Lambda::Url")).toHaveLength(1);
    expect(resources("Events::Rule")).toHaveLength(1);
    for (const { Properties } of resources("Lambda::Function")) {
      expect(Properties).toMatchObject({ Runtime: "nodejs24.x", Architectures: ["arm64"] });
      expect(Properties.Code.S3Key).toMatch(/lambda-arm64\.zip$/);
      expect(Object.keys(Properties.Environment.Variables)).toEqual([
        "TOLLGATE_DYNAMODB_TABLE",
        "TOLLGATE_SSM_PATH",
        "TOLLGATE_SOCKET_URL",
      ]);
    }
    for (const { Properties } of resources("Logs::LogGroup")) {
      expect(Properties.RetentionInDays).toBeGreaterThan(0);
    }
  });

  test("keeps a recoverable table when the stack goes", () => {
    expect(resources("DynamoDB::Table")).toMatchObject([
      {
        DeletionPolicy: "Retain",
        UpdateReplacePolicy: "Retain",
        Properties: { PointInTimeRecoverySpecification: { PointInTimeRecoveryEnabled: true } },
      },
    ]);
  });

  test("makes the table last, and gives the functions its name and the right to it", () => {
    expectTableLast(template);
    expect(resources("DynamoDB::Table")[0].Properties.TableName).toBe("tollgate-prod");
    for (const { Properties } of resources("Lambda::Function"))
      expect(Properties.Environment.Variables.TOLLGATE_DYNAMODB_TABLE).toBe("tollgate-prod");
    expect(
      resources("IAM::Role")[0].Properties.Policies[0].PolicyDocument.Statement,
    ).toContainEqual({
      Effect: "Allow",
      Action: expect.arrayContaining(["dynamodb:BatchGetItem"]),
      Resource: { "Fn::Sub": expect.stringMatching(/:dynamodb:.*:table\/tollgate-prod$/) },
    });
  });

  test("has IoT Core's authorizer, unless it is switched off", async () => {
    expect(resources("IoT::Authorizer")).toHaveLength(1);
    const without = await packaged("--param", "iot=off");
    expect(without).not.toMatch(/iot/i);
    const names = (text) => Object.keys(JSON.parse(text).Resources);
    expect(names(without)).toEqual(names(template).filter((name) => !name.startsWith("Iot")));
    expectTableLast(without);
  });

  test("names only handlers that the zip has", () => {
    const exported = Buffer.from(lambdaZip("arm64")["lambda.mjs"])
      .toString()
      .split("export{")
      .at(-1);
    for (const { Properties } of resources("Lambda::Function"))
      expect(exported).toMatch(new RegExp(` as ${Properties.Handler.replace("lambda.", "")}\\b`));
  });

  test("has a WebSocket API that answers messages, and offers its stage", () => {
    const routes = resources("ApiGatewayV2::Route").map(({ Properties }) => [
      Properties.RouteKey,
      Properties.RouteResponseSelectionExpression,
    ]);
    expect(Object.fromEntries(routes)).toStrictEqual({
      $connect: undefined,
      $disconnect: undefined,
      $default: "$default",
    });
    expect(resources("ApiGatewayV2::RouteResponse")).toHaveLength(1);
    const { StageName } = resources("ApiGatewayV2::Stage")[0].Properties;
    const { Variables } = JSON.parse(template).Resources.ApiLambdaFunction.Properties.Environment;
    expect(Variables.TOLLGATE_SOCKET_URL["Fn::Sub"]).toBe(
      `wss://\${WebsocketsApi}.execute-api.\${AWS::Region}.\${AWS::URLSuffix}/${StageName}`,
    );
  });

  test("lets the functions manage the sockets of that API alone, and only it invoke theirs", () => {
    const { Statement } = resources("IAM::Role")[0].Properties.Policies[0].PolicyDocument;
    const rights = Statement.filter(({ Action }) => `${Action}`.includes("execute-api"));
    expect(rights.map(({ Resource }) => Resource["Fn::Sub"])).toEqual([
      expect.stringMatching(/:\$\{WebsocketsApi\}\/prod\/\*\/@connections\/\*$/),
    ]);
    const sources = resources("Lambda::Permission")
      .filter(({ Properties }) => Properties.Principal === "apigateway.amazonaws.com")
      .map(({ Properties }) => Properties.SourceArn?.["Fn::Sub"]);
    expect(sources).toEqual([expect.stringMatching(/:\$\{WebsocketsApi\}\/\*$/)]);
  });

  test("streams only keys, to a reader that gives up on a batch", () => {
    const { Table, NewsFromTable } = JSON.parse(template).Resources;
    expect(Table.Properties.StreamSpecification).toEqual({ StreamViewType: "KEYS_ONLY" });
    expect(NewsFromTable.Properties.MaximumRetryAttempts).toBeGreaterThan(0);
    expect(NewsFromTable.Properties).not.toHaveProperty("MaximumBatchingWindowInSeconds");
  });

  test("refers only to resources that it has, and none to itself through others", () => {
    const { Resources } = JSON.parse(template);
    const needs = (name) => [
      ...[Resources[name].DependsOn ?? []].flat(),
      ...JSON.stringify(Resources[name])
        .matchAll(/(?:"Ref":"|"Fn::GetAtt":\["|\$\{)(\w+)["}]/g)
        .map((it) => it[1]),
    ];
    function visit(name, path) {
      expect(Object.keys(Resources)).toContain(name);
      expect(path).not.toContain(name);
      for (const next of needs(name)) visit(next, [...path, name]);
    }
    visit("NewsFromTable", []);
  });

  test("has nothing of pushing if that is switched off", async () => {
    const without = await packaged("--param", "push=off");
    expect(without).not.toMatch(
      /socket|news|execute-api|StreamSpec|dynamodb:\w*Stream|GetRecords/i,
    );
    expect(without).toContain("AWS::IoT::Authorizer");
    expectTableLast(without);
  });

  test("is not made with a setting that is neither on nor off", async () => {
    await expect(packaged("--param", "iot=of")).rejects.toThrow('must be "on" or "off"');
  });

  test("may read the stage's parameters by name", () => {
    const [role] = resources("IAM::Role");
    expect(role.Properties.Policies[0].PolicyDocument.Statement).toContainEqual({
      Effect: "Allow",
      Action: ["ssm:GetParameters"],
      Resource: { "Fn::Sub": expect.stringMatching(/:parameter\/tollgate\/prod\/TOLLGATE_\*$/) },
    });
  });

  test("grants no wildcard and no scan", () => {
    const [role] = resources("IAM::Role");
    for (const { Action, Resource } of role.Properties.Policies[0].PolicyDocument.Statement) {
      expect([Action].flat().join()).not.toMatch(/\*|Scan/);
      expect([Resource].flat()).not.toContain("*");
    }
  });
});
