// A webpack loader that leaves imports of packages that are not installed to fail at run time.

interface LoaderContext {
  context: string;
  target: string;
  getResolve(options: object): (directory: string, request: string) => Promise<unknown>;
}

export = async function optionalLoader(this: LoaderContext, source: string): Promise<string> {
  const resolve = this.getResolve({ dependencyType: "esm" });
  let result = source;
  for (const [call, name = ""] of source.matchAll(/import\("([^"]+)"\)/g)) {
    const leave = () => {
      result = result.replace(call, `import(/* webpackIgnore: true */ "${name}")`);
    };
    // For Node this one brings in `ws`, of whose optional add-ons webpack warns in every build.
    if (name === "viem/utils" && this.target.includes("node")) leave();
    else await resolve(this.context, name).catch(leave);
  }
  return result;
};
