//! The interfaces of the escrows and of the token, and the standard's messages that payers sign (EIP-712).

use alloy_primitives::{Address, B256, Bytes, U256, address, keccak256};
use alloy_sol_types::{Eip712Domain, SolCall, SolStruct, SolValue, eip712_domain, sol};

/// The escrow, which has the same address on every chain.
pub const ESCROW: Address = address!("0x4020074e9dF2ce1deE5A9C1b5c3f541D02a10003");

/// The contract through which ERC-3009 deposits reach the escrow.
pub const COLLECTOR: Address = address!("0x4020806089470a89826cB9fB1f4059150b550004");

/// Multicall3, which most chains have. It makes many reads of any contract one request.
pub const MULTICALL: Address = address!("0xcA11bde05977b3631167028862bE2a173976CA11");

sol! {
    struct ChannelConfig {
        address payer;
        address payerAuthorizer;
        address receiver;
        address receiverAuthorizer;
        address token;
        uint40 withdrawDelay;
        bytes32 salt;
    }

    struct Voucher {
        bytes32 channelId;
        uint128 maxClaimableAmount;
    }

    struct ReceiveWithAuthorization {
        address from;
        address to;
        uint256 value;
        uint256 validAfter;
        uint256 validBefore;
        bytes32 nonce;
    }

    struct Ceiling {
        ChannelConfig channel;
        uint128 maxClaimableAmount;
    }

    struct Claim {
        Ceiling voucher;
        bytes signature;
        uint128 totalClaimed;
    }

    struct Read {
        address target;
        bytes data;
    }

    function aggregate(Read[] reads) returns (uint256 blockNumber, bytes[] answers);

    function deposit(ChannelConfig config, uint128 amount, address collector, bytes collectorData);
    function claim(Claim[] claims);
    function settle(address receiver, address token);
    function refund(ChannelConfig config, uint128 amount);
    function multicall(bytes[] calls) returns (bytes[]);
    function channels(bytes32 id) returns (uint128 balance, uint128 totalClaimed);
    function pendingWithdrawals(bytes32 id) returns (uint128 amount, uint40 initiatedAt);
    function refundNonce(bytes32 id) returns (uint256);
    function receivers(address receiver, address token) returns (uint128 totalClaimed, uint128 totalSettled);

    function name() returns (string);
    function version() returns (string);
    function decimals() returns (uint8);
    function balanceOf(address owner) returns (uint256);
    function authorizationState(address payer, bytes32 nonce) returns (bool);

    /// What `escrow/contracts/ProofEscrow.sol` has in place of the standard's claims.
    interface ProofEscrow {
        struct Hold {
            bytes32 call;
            uint128 amount;
        }

        struct Voucher {
            bytes32 channelId;
            uint128 charged;
            Hold[] holds;
        }

        struct SignedVoucher {
            uint128 charged;
            Hold[] holds;
            bytes signature;
        }

        struct Statement {
            bytes32 channelId;
            bytes32 call;
            bytes32 verifyingKey;
            uint256[] ciphertext;
            uint256[] tariff;
        }

        function claim(ChannelConfig config, SignedVoucher voucher, uint128 total);
        function close(ChannelConfig config, SignedVoucher voucher, uint128 total);
        function conclude(ChannelConfig config);
        function closings(bytes32 id) returns (uint40 deadline, uint64 startedIn, bool concluded);
    }
}

/// The domain of channel identifiers and vouchers. It binds them to one chain and one contract.
pub fn domain(chain_id: u64) -> Eip712Domain {
    eip712_domain! {
        name: "x402 Batch Settlement",
        version: "1",
        chain_id: chain_id,
        verifying_contract: ESCROW,
    }
}

/// What a payer signs to let the ARI claim up to `amount` of a channel.
pub fn voucher_digest(domain: &Eip712Domain, channel: B256, amount: u128) -> B256 {
    Voucher { channelId: channel, maxClaimableAmount: amount }.eip712_signing_hash(domain)
}

/// The nonce of a deposit's authorisation. It holds the channel, so the money can go to no other.
pub fn deposit_nonce(channel: B256, salt: B256) -> B256 {
    keccak256((channel, salt).abi_encode())
}

/// The call that makes an authorised deposit.
pub fn deposit_call(
    config: ChannelConfig,
    authorization: &ReceiveWithAuthorization,
    salt: B256,
    signature: Bytes,
) -> Vec<u8> {
    let data = (
        authorization.validAfter,
        authorization.validBefore,
        U256::from_be_bytes(salt.0),
        signature,
    );
    let amount = authorization.value.saturating_to();
    depositCall {
        config,
        amount,
        collector: authorization.to,
        collectorData: data.abi_encode_params().into(),
    }
    .abi_encode()
}

/// What a call that [`deposit_call`] made authorises.
pub struct Authorized {
    pub payer: Address,
    pub amount: u128,
    /// In seconds since 1970.
    pub valid_before: U256,
}

impl Authorized {
    pub fn by(calldata: &[u8]) -> alloy_sol_types::Result<Self> {
        let depositCall { config, amount, collectorData, .. } = depositCall::abi_decode(calldata)?;
        let (_, valid_before, ..) = <(U256, U256, U256, Bytes)>::abi_decode_params(&collectorData)?;
        Ok(Self { payer: config.payer, amount, valid_before })
    }
}

/// Several calls of the escrow as one, which succeeds or fails as a whole.
pub fn batch<'a>(calls: impl IntoIterator<Item = &'a Vec<u8>>) -> multicallCall {
    multicallCall { calls: calls.into_iter().map(|call| Bytes::copy_from_slice(call)).collect() }
}
