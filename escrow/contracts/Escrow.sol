// SPDX-License-Identifier: MIT OR Apache-2.0
pragma solidity ^0.8.24;

import {Signed} from "./Signed.sol";
import {Token} from "./Token.sol";

/// Turns an ERC-3009 authorisation into a deposit. The authorisation's nonce holds the channel, so it funds no other.
contract Collector {
    address private constant ESCROW = 0x4020074e9dF2ce1deE5A9C1b5c3f541D02a10003;

    function collect(address payer, Token token, uint256 amount, bytes32 channel, bytes calldata data) external {
        require(msg.sender == ESCROW);
        (uint256 from, uint256 until, bytes32 salt, bytes memory signature) =
            abi.decode(data, (uint256, uint256, bytes32, bytes));
        salt = keccak256(abi.encode(channel, salt));
        token.receiveWithAuthorization(payer, address(this), amount, from, until, salt, signature);
        require(token.transfer(ESCROW, amount));
    }
}

/// Stands in, on a local chain, for the escrow of x402's `batch-settlement` scheme. It has that contract's interface
/// and rules as far as an ARI and its payers use them: no relayed claims or refunds, no vouchers signed by contracts,
/// and only the events that name a channel's terms or move its money. It is not for real money.
contract Escrow is Signed {
    struct Terms {
        address payer;
        address payerAuthorizer;
        address receiver;
        address receiverAuthorizer;
        Token token;
        uint40 withdrawDelay;
        bytes32 salt;
    }

    struct Ceiling {
        Terms channel;
        uint128 maxClaimableAmount;
    }

    struct Claim {
        Ceiling voucher;
        bytes signature;
        uint128 totalClaimed;
    }

    /// Claims do not lower the balance: the payer's share is the difference.
    struct Funds {
        uint128 balance;
        uint128 totalClaimed;
    }

    struct Withdrawal {
        uint128 amount;
        uint40 initiatedAt;
    }

    struct Takings {
        uint128 totalClaimed;
        uint128 totalSettled;
    }

    bytes32 private constant TERMS = keccak256(
        "ChannelConfig(address payer,address payerAuthorizer,address receiver,address receiverAuthorizer,address token,uint40 withdrawDelay,bytes32 salt)"
    );
    bytes32 private constant VOUCHER = keccak256("Voucher(bytes32 channelId,uint128 maxClaimableAmount)");

    mapping(bytes32 channel => Funds) public channels;
    mapping(bytes32 channel => Withdrawal) public pendingWithdrawals;
    mapping(bytes32 channel => uint256) public refundNonce;
    mapping(address receiver => mapping(Token => Takings)) public receivers;
    bool private collecting;

    event ChannelCreated(bytes32 indexed channelId, Terms config);
    event Claimed(bytes32 indexed channelId, address indexed sender, uint128 claimAmount, uint128 newTotalClaimed);
    event Refunded(bytes32 indexed channelId, address indexed sender, uint128 amount);

    error InvalidChannel();
    error InvalidSignature();
    error DepositCollectionFailed();
    error NotAuthorizedToClaim();
    error NotAuthorizedToRefund();
    error NotAuthorizedToFinalizeWithdraw();
    error ClaimExceedsCeiling();
    error ClaimExceedsBalance();
    error WithdrawalAlreadyPending();
    error WithdrawalNotPending();
    error WithdrawAmountExceedsAvailable();
    error WithdrawDelayNotElapsed();
    error WithdrawDelayOutOfRange();

    function getChannelId(Terms calldata terms) public view returns (bytes32) {
        return digest(abi.encode(TERMS, terms));
    }

    function deposit(Terms calldata terms, uint128 amount, Collector collector, bytes calldata data) external {
        require(terms.receiver != address(0) && terms.receiverAuthorizer != address(0), InvalidChannel());
        require(15 minutes <= terms.withdrawDelay && terms.withdrawDelay <= 30 days, WithdrawDelayOutOfRange());
        require(amount > 0 && !collecting, DepositCollectionFailed());
        bytes32 id = getChannelId(terms);

        uint256 expected = terms.token.balanceOf(address(this)) + amount;
        collecting = true;
        collector.collect(terms.payer, terms.token, amount, id, data);
        collecting = false;
        require(terms.token.balanceOf(address(this)) == expected, DepositCollectionFailed());

        if (channels[id].balance == 0) emit ChannelCreated(id, terms);
        channels[id].balance += amount;
    }

    /// A claim names a total, so one that is repeated does nothing.
    function claim(Claim[] calldata claims) external {
        for (uint256 i; i < claims.length; i++) {
            Terms calldata terms = claims[i].voucher.channel;
            require(isReceiver(terms), NotAuthorizedToClaim());
            bytes32 id = getChannelId(terms);
            (uint128 total, uint128 ceiling) = (claims[i].totalClaimed, claims[i].voucher.maxClaimableAmount);
            if (total <= channels[id].totalClaimed) continue;
            require(total <= ceiling, ClaimExceedsCeiling());
            require(total <= channels[id].balance, ClaimExceedsBalance());
            bytes32 voucher = digest(abi.encode(VOUCHER, id, ceiling));
            require(signedBy(terms.payerAuthorizer, voucher, claims[i].signature), InvalidSignature());

            uint128 more = total - channels[id].totalClaimed;
            channels[id].totalClaimed = total;
            receivers[terms.receiver][terms.token].totalClaimed += more;
            emit Claimed(id, msg.sender, more, total);
        }
    }

    /// Pays a receiver all that has been claimed for it.
    function settle(address receiver, Token token) external {
        Takings storage takings = receivers[receiver][token];
        uint128 amount = takings.totalClaimed - takings.totalSettled;
        takings.totalSettled += amount;
        if (amount > 0) require(token.transfer(receiver, amount));
    }

    function refund(Terms calldata terms, uint128 amount) external {
        require(isReceiver(terms) && amount > 0, NotAuthorizedToRefund());
        bytes32 id = getChannelId(terms);
        refundNonce[id]++;
        amount = giveBack(terms, id, amount);
        if (amount == 0) return;
        if (amount < pendingWithdrawals[id].amount) pendingWithdrawals[id].amount -= amount;
        else delete pendingWithdrawals[id];
        emit Refunded(id, msg.sender, amount);
    }

    function initiateWithdraw(Terms calldata terms, uint128 amount) external {
        require(isPayer(terms), InvalidChannel());
        bytes32 id = getChannelId(terms);
        require(pendingWithdrawals[id].initiatedAt == 0, WithdrawalAlreadyPending());
        require(0 < amount && amount <= unclaimed(id), WithdrawAmountExceedsAvailable());
        pendingWithdrawals[id] = Withdrawal(amount, uint40(block.timestamp));
    }

    /// Whatever was claimed during the delay comes out of the withdrawal.
    function finalizeWithdraw(Terms calldata terms) external {
        require(isPayer(terms), NotAuthorizedToFinalizeWithdraw());
        bytes32 id = getChannelId(terms);
        Withdrawal memory pending = pendingWithdrawals[id];
        require(pending.initiatedAt != 0, WithdrawalNotPending());
        require(pending.initiatedAt + terms.withdrawDelay <= block.timestamp, WithdrawDelayNotElapsed());
        delete pendingWithdrawals[id];
        giveBack(terms, id, pending.amount);
    }

    function multicall(bytes[] calldata calls) external returns (bytes[] memory answers) {
        answers = new bytes[](calls.length);
        for (uint256 i; i < calls.length; i++) {
            (bool done, bytes memory answer) = address(this).delegatecall(calls[i]);
            if (!done) {
                assembly {
                    revert(add(answer, 32), mload(answer))
                }
            }
            answers[i] = answer;
        }
    }

    function giveBack(Terms calldata terms, bytes32 id, uint128 most) private returns (uint128 amount) {
        amount = most < unclaimed(id) ? most : unclaimed(id);
        channels[id].balance -= amount;
        if (amount > 0) require(terms.token.transfer(terms.payer, amount));
    }

    function unclaimed(bytes32 id) private view returns (uint128) {
        return channels[id].balance - channels[id].totalClaimed;
    }

    function isPayer(Terms calldata terms) private view returns (bool) {
        return msg.sender == terms.payer || msg.sender == terms.payerAuthorizer;
    }

    function isReceiver(Terms calldata terms) private view returns (bool) {
        return msg.sender == terms.receiver || msg.sender == terms.receiverAuthorizer;
    }

    function domainName() internal pure override returns (string memory, string memory) {
        return ("x402 Batch Settlement", "1");
    }
}
