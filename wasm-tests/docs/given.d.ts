// What the manual's JavaScript samples use without defining it.

declare const url: string;
declare const key: string;
declare const digest: string;
declare const agent: import("trusted-ari").Agent;
declare const receipt: import("trusted-ari").Receipt;
declare const messages: { role: "user"; content: string }[];
// biome-ignore lint/suspicious/noExplicitAny: each framework has a form of its own for these
declare const tools: any;

declare namespace NodeJS {
  interface ProcessEnv {
    WALLET_KEY: `0x${string}`;
  }
}

declare const account: import("viem").LocalAccount;
declare const channel: import("trusted-ari").PaymentChannel;
declare const signer: import("@x402/evm").ClientEvmSigner;
