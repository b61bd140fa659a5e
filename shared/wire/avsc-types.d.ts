// avsc ships no declarations for this entry point, which is a part of the main one.
declare module "avsc/etc/browser/avsc-types.js" {
  const avro: Pick<typeof import("avsc"), "Type" | "types">;
  export default avro;
}
