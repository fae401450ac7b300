// SPDX-License-Identifier: MIT OR Apache-2.0
pragma solidity ^0.8.24;

import {Channels, IToken, redeem} from "../Channels.sol";

/// Turns an ERC-3009 authorisation into a deposit.
contract Collector {
    address private constant ESCROW = 0x4020074e9dF2ce1deE5A9C1b5c3f541D02a10003;

    function collect(address payer, IToken token, uint256 amount, bytes32 channel, bytes calldata data) external {
        require(msg.sender == ESCROW);
        redeem(payer, address(this), token, amount, channel, data);
        require(token.transfer(ESCROW, amount));
    }
}

/// Stands in, on a local chain, for the escrow of x402's `batch-settlement` scheme. It has that contract's interface
/// and rules as far as an ARI and its payers use them: no relayed claims or refunds, no vouchers signed by contracts,
/// and only the events that name a channel's terms or move its money. It is not for real money.
contract Escrow is Channels {
    struct Ceiling {
        Terms channel;
        uint128 maxClaimableAmount;
    }

    struct Claim {
        Ceiling voucher;
        bytes signature;
        uint128 totalClaimed;
    }

    bytes32 private constant VOUCHER = keccak256("Voucher(bytes32 channelId,uint128 maxClaimableAmount)");

    /// A claim names a total, so one that is repeated does nothing.
    function claim(Claim[] calldata claims) external {
        for (uint256 i; i < claims.length; i++) {
            Terms calldata terms = claims[i].voucher.channel;
            require(isReceiver(terms), NotAuthorizedToClaim());
            bytes32 id = getChannelId(terms);
            (uint128 total, uint128 ceiling) = (claims[i].totalClaimed, claims[i].voucher.maxClaimableAmount);
            if (total <= channels[id].totalClaimed) continue;
            require(total <= ceiling, ClaimExceedsCeiling());
            raiseClaim(terms, id, total);
            bytes32 voucher = digest(abi.encode(VOUCHER, id, ceiling));
            require(signedBy(terms.payerAuthorizer, voucher, claims[i].signature), InvalidSignature());
        }
    }

    function collect(Terms calldata terms, bytes32 id, uint128 amount, address collector, bytes calldata data)
        internal
        override
    {
        Collector(collector).collect(terms.payer, terms.token, amount, id, data);
    }

    function domainName() internal pure override returns (string memory, string memory) {
        return ("x402 Batch Settlement", "1");
    }
}
