// SPDX-License-Identifier: MIT OR Apache-2.0
pragma solidity ^0.8.24;

/// Works out a fee from a reply's usage, by the program that shared/statement/src/tariff.rs defines.
library Tariff {
    enum Operation {
        Constant,
        Count,
        Add,
        Subtract,
        Multiply,
        Max,
        Min,
        First,
        Exceeds,
        DivideUp
    }

    error InvalidTariff();
    error NotACount();

    /// The fee in nanodollars. `usage` has the text of each billed value, with its first character lowest.
    function fee(uint256[] calldata steps, uint256[] calldata usage) internal pure returns (uint256) {
        int256[] memory registers = new int256[](steps.length);
        int256 result = -1;
        for (uint256 i; i < steps.length; i++) {
            Operation operation = Operation(steps[i] >> 128);
            (uint64 x, uint64 y) = (uint64(steps[i] >> 64), uint64(steps[i]));
            if (operation == Operation.Constant) result = int256(uint256(y));
            else if (operation == Operation.Count) result = count(usage[y]);
            else result = combine(operation, registers[x], registers[y]);
            registers[i] = result;
        }
        require(result >= 0, InvalidTariff());
        return uint256(result);
    }

    function combine(Operation operation, int256 x, int256 y) private pure returns (int256) {
        if (operation == Operation.Add) return x + y;
        if (operation == Operation.Subtract) return x - y;
        if (operation == Operation.Multiply) return x * y;
        if (operation == Operation.Max) return x > y ? x : y;
        if (operation == Operation.Min) return x < y ? x : y;
        if (operation == Operation.First) return x >= 0 ? x : y;
        if (operation == Operation.Exceeds) return x > y ? int256(1) : int256(0);
        require(x >= 0 && y > 0, InvalidTariff());
        return (x + y - 1) / y;
    }

    /// What a value counts: an integer, which may be quoted, or a Boolean. Null and absence count nothing.
    function count(uint256 text) private pure returns (int256 number) {
        if (text == backwards("llun") || text == backwards("eslaf")) return 0;
        if (text == backwards("eurt")) return 1;
        for (; text != 0; text >>= 8) {
            bytes1 character = bytes1(uint8(text));
            if (character == '"') continue;
            require(character >= "0" && character <= "9", NotACount());
            number = 10 * number + int256(text & 15);
        }
    }

    /// A word's text as a number, given from its last character to its first.
    function backwards(bytes memory text) private pure returns (uint256) {
        return uint256(bytes32(text)) >> (256 - 8 * text.length);
    }
}
